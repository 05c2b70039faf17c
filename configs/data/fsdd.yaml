_target_: artasr.data.read_corpus
name: fsdd
root: null # null downloads it to the cache
url: https://github.com/Jakobovski/free-spoken-digit-dataset/archive/refs/tags/v1.0.10.zip
lexicon: null # null is CMUdict
language_model: isolated
