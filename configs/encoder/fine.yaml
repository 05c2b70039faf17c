# @package _global_
# The convolutional encoder in steps of two frames, for as long as the search takes single frames.
defaults:
  - convolutional
  - _self_

model:
  encoder:
    stride: 2

by_hours:
  model:
    encoder:
      stride: [[0, 2], [1.5, 3]]
