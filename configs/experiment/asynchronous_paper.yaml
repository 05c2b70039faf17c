# @package _global_
# The paper's own setting: no differences, single Gaussians, and nine free states a phone.
defaults:
  - asynchronous
  - _self_

features:
  window_seconds: 0.02
  preemphasis: 0
  mel_step: null
  splits_hz: [4000]
  coefficients: [25, 4]
  differences: 0

model:
  components: 1
  max_drift: null
  across_phones: false
  tied: false

em:
  iterations: 30
