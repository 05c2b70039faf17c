_target_: artasr.data.read_corpus
name: an4
root: null # null downloads it to the cache
url: https://github.com/cmusphinx/an4/archive/b567d132f43304e70a2b2eca6077f22255311812.zip
lexicon: null # null is the corpus's own
language_model: null # null is the corpus's own uniform word loop
