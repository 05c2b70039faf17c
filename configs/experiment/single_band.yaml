# @package _global_
# The control for synchronous: as many values a frame, from one band.
defaults:
  - synchronous
  - _self_

features:
  splits_hz: []
  coefficients: [15]
