# @package _global_
# Unlike the paper's, this control gets the ten further iterations too.
defaults:
  - asynchronous_paper
  - _self_

model:
  max_drift: 0
