# @package _global_
defaults:
  - _self_ # first, so that a pretrained encoder can change the normalisation and the masks
  - /encoder: convolutional
  - override /features: filter_bank
  - override /model: neural

recipe: neural
final_passes: 4

normalisation:
  scope: speaker
  prior_frames: 0

aligner:
  from_init: true

decoding:
  beam: 30.0

neural:
  epochs: 20
  batch_frames: 4000
  optimiser: muon # or adamw
  learning_rate: 0.008
  weight_decay: 0.1
  encoder_weights: null # a file with the state dict of a pretrained encoder
  encoder_learning_rate: null # null is learning_rate, and 0 freezes it
  cross_entropy_weight: 0.1 # of the aligner's states, beside MMI
  boost: 0.1
  speeds: [0.9, 1.0, 1.1]
  alone_share: 0.1 # of the batches are normalised as if each recording had a speaker of its own
  masking:
    band_masks: 2
    band_share: 0.2 # the widest, of all bands
    time_masks_per_second: 1.0
    time_seconds: 0.1 # the longest
    band_warp: 0.0 # of all bands, that the middle one may move
  tiers: # articulatory features as further outputs
    enabled: false
    weight: 0.1 # of their mean cross-entropy
    table: null # a feature table; null is the built-in one
    merge: false # whether equal neighbours on a tier become one interval
