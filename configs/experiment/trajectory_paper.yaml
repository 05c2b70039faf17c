# @package _global_
# The paper's own setting: 13 cepstra of 32 ms, sampled at five points, and one round of segmenting again.
defaults:
  - trajectory
  - _self_

features:
  window_seconds: 0.032
  differences: 0

normalisation:
  scope: corpus

model:
  environments: 4
  sampling: points

trajectory:
  rounds: 1
