# @package _global_
defaults:
  - override /features: cepstra
  - override /model: trajectory

recipe: environments

normalisation:
  keep_mean: 13

aligner:
  from_init: true

em:
  iterations: 16

decoding:
  transition_weight: 8.0 # of the durations
  beam: 150.0

gradient:
  batch_frames: 1000

mmi:
  batch_frames: 1000

trajectory:
  rounds: 3 # of segmenting again by the model itself
  round_iterations: 3
  tying:
    unit: null # trajectories or gaussians
    across: environments # environments, phones or both
    share: 0.5 # of the Gaussians that remain
