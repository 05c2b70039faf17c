# @package _global_
# The paper's reference: 30 coefficients and the energy of one band.
defaults:
  - synchronous_paper
  - _self_

features:
  splits_hz: []
  coefficients: [30]
