_target_: artasr.data.read_corpus
name: mocha
root: null
task: words # or phones, which is also the task if there is no mocha-timit.txt
lexicon: null # for words; null is CMUdict
language_model: null # null is a bigram, or that of init
test_share: 0.1 # of the sentences, with every reading of each
tracks:
  rate_hz: null # for files that hold no times
  columns: null # channels by index or name; null is x and y of the lips, jaw, tongue and velum
  names: null # new names for them
