# @package _global_
# An encoder for each band, and a learned weight for each band and step.
defaults:
  - neural
  - _self_
  - override /encoder: band
  - override /model: band_network

small_corpus_epochs: 34 # for neural.epochs, below 1.5 hours; it learns more slowly than a plain network

normalisation:
  scope: corpus # a speaker's statistics would carry one recording's noise into all the others

neural:
  masking:
    band_masks: 1
    band_dropout: 0.1
    band_swap: 0.15

by_hours:
  model:
    merger:
      width: [[0, 160], [1.5, 256], [20, 384], [80, 512]]
      gated_width: [[0, 0], [1.5, 384], [20, 768], [80, 1024]]
      dilations:
        - [0, [1, 2, 2, 4, 4]]
        - [1.5, [1, 1, 1, 1, 1]]
        - [4, [1, 1, 1, 1, 1, 1, 1]]
        - [20, [1, 1, 1, 1, 1, 1, 2, 2, 2, 2]]
        - [80, [1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 2, 2, 2]]
