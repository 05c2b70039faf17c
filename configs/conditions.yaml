# What training and evaluation may do to any corpus.
data:
  lexicon: null
  language_model: null
  channel: null # of recordings with several, counted from 1; null averages them
  extra_lexicon: null # a file of pronunciations to add to the lexicon, such as a corrected unknown_words.txt
  unknown_words: guess # their sounds; or skip the utterances that have one
  encoding: null # of text files that are not Unicode, such as cp1251; null is Windows-1252

fold: null # pool the training and test sets, and test on this part of them, counted from 0
folds: 5
speaker: null # use only this speaker's recordings

noise: # Gaussian, added to every recording
  snr_db: null
  low_hz: 0
  high_hz: null
