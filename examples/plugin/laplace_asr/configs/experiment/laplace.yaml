# @package _global_
defaults:
  - override /features: cepstra
  - override /model: laplace

recipe: laplace

laplace:
  epochs: 8
  learning_rate: 0.05
  batch_frames: 2000
