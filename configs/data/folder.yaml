_target_: artasr.data.read_corpus
name: folder
root: null
lexicon: null # a file, cmudict or graphemes; null is lexicon.txt in the root, or else whichever of those suits
language_model: null # unigram, bigram, trigram, loop, isolated, or an ARPA file; null is a bigram, or that of init
test_share: 0.1 # held out if there is no test folder
speakers: null # a table of speakers and genders; null is speakers.csv in the root, if there is one
tiers: null # the tiers or speakers to read, by their whole names; null is all speech
tracks: # measured articulators, in a file with the recording's stem
  rate_hz: null # for files that hold no times
  columns: null # channels by index or name; null is every position
  names: null # new names for them
