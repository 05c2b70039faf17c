# @package _global_
# The HMM is the first pass, and the production model rescores its lists.
defaults:
  - hmm
  - _self_

recipe: production

production:
  articulators: auto # tracks, paths, context or none; auto is tracks if most recordings have them, and otherwise paths
  table: null # a feature table that names the stops, nasals and diphthongs; null is the built-in one
  map: # the continuity map that gives paths
    map_dimensions: 32
    cutoff_hz: 10
    codes: 64
  spectra:
    bands: 24
    differences: 2
  normalisation: utterance
  model:
    parts: states # or paper
    smoothing: 1
    covariance: full
    log_variances: true
    tail_degrees: 20 # of Student's t; null is a Gaussian
    shape_weight: 5
    energy_weight: 1
    shift_boundaries: true
  hidden: [6, 24] # sizes to choose from
  epochs: 40
  optimiser: Rprop # any class of torch.optim
  learning_rate: 0.01
