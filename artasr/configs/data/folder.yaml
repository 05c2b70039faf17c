name: folder
root: null
lexicon: null # a file, cmudict or graphemes; null is lexicon.txt in the root, or else whichever of those suits
language_model: bigram # unigram, bigram, trigram, loop, isolated, or an ARPA file
test_share: 0.1 # held out if there is no test folder
speakers: null # a table of speakers and genders; null is speakers.csv in the root, if there is one
tracks: # measured articulators, in a file with the recording's stem
  rate_hz: null # for files that hold no times
  columns: null # channels by index or name; null is every position
  names: null # new names for them
