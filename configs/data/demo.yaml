_target_: artasr.data.read_corpus
name: demo
root: null # null generates it in the cache
lexicon: null # null is the corpus's own
language_model: null # null is a bigram, or that of init
tracks: # measured articulators, in a file with the recording's stem
  rate_hz: null # for files that hold no times
  columns: null # channels by index or name; null is every position
  names: null # new names for them
