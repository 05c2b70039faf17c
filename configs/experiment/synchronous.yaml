# @package _global_
# The control for asynchronous: the same bands, sizes and iterations, with no drift.
defaults:
  - asynchronous
  - _self_

model:
  max_drift: 0
