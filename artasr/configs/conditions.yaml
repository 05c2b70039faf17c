# What training and evaluation may do to any corpus.
fold: null # pool the training and test sets, and test on this part of them, counted from 0
folds: 5
speaker: null # use only this speaker's recordings

noise: # Gaussian, added to every recording
  snr_db: null
  low_hz: 0
  high_hz: null
