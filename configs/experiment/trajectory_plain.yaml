# @package _global_
# The control for trajectory: one environment, with about as many densities.
defaults:
  - trajectory
  - _self_

model:
  environments: 1
