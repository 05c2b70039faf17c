# @package _global_
defaults:
  - hmm
  - _self_

contexts:
  variants: 3

model:
  components: 8

em:
  iterations: 16

by_hours:
  contexts:
    variants: [[0, 3], [1.5, 8], [4, 20], [20, 28], [80, 36], [300, 45]]
    word_positions: [[0, false], [1.5, true]]
  model:
    components: [[0, 8], [1.5, 12], [4, 16], [80, 24], [300, 32]]
  em:
    iterations: [[0, 16], [1.5, 24]]
    variance_prior_frames: [[0, 0], [1.5, 100]]
  datamodule: # a wide search is slow beside a few hours' EM
    validation_seconds: [[0, 200], [1.5, 100], [20, 200]]
    tuning_seconds: [[0, 1000], [1.5, 600], [20, 1000]]
  learn_pronunciations: [[0, false], [1.5, true]]
  decoding:
    lexicon_weight: [[0, 1.0], [1.5, 10.0]]
    acoustic_lookahead: [[0, 0.0], [1.5, 0.8]]
    max_word_ends: [[0, 500], [1.5, 100]]
