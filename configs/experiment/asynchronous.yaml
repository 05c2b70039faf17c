# @package _global_
defaults:
  - override /features: sub_bands
  - override /model: asynchronous

recipe: asynchronous

product:
  band_iterations: 0 # of each band alone, after the synchronous ones
  iterations: 10 # of the bands combined
