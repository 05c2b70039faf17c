_target_: artasr.data.read_corpus
name: xrmb
root: null
task: words # or phones
lexicon: null # for words; null is CMUdict
language_model: null # null is a bigram, or that of init
test_share: 0.1 # of the tasks, with every reading of each
speakers: null # a table of speakers and genders; null is speakers.csv in the root, if there is one
tracks:
  rate_hz: null # for files that hold no times
  columns: null # channels by index or name; null is x and y of all eight pellets
  names: null # new names for them
