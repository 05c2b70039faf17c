# @package _global_
# The control for asynchronous_paper: three Gaussians in each of three states, where that has one in each of nine.
defaults:
  - synchronous_paper
  - _self_

model:
  components: 3
  frames_per_component: 1
