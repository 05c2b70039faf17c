# What training and evaluation may do to any corpus.
data:
  lexicon: null
  language_model: null
  language_text: null # running text, or a folder of it, for a Kneser-Ney model that is mixed with the transcripts
  language_order: null # of that model; null is 4
  language_vocabulary: null # its most words, which the lexicon fills up; null is 200000; text is the text's alone
  language_prune: null # its most n-grams, or a threshold such as 1e-8, or 0 for no pruning; null is 8e6
  channel: null # of recordings with several, counted from 1; null averages them
  extra_lexicon: null # a file of pronunciations to add to the lexicon, such as a corrected unknown_words.txt
  unknown_words: guess # their sounds; or skip the utterances that have one
  encoding: null # of text files that are not Unicode, such as cp1251; null is Windows-1252

fold: null # pool the training and test sets, and test on this part of them, counted from 0
folds: 5
speaker: null # use only this speaker's recordings

noise: # added to every recording
  snr_db: null
  low_hz: 0
  high_hz: null
  kind: gaussian # or bursts, siren or babble
  band_share: null # each recording's noise lies in a band of its own, of this share of the range in mel
