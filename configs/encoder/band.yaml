# @package _global_
# A narrow and shallow convolutional encoder, for one band.
defaults:
  - convolutional
  - _self_

model:
  encoder:
    width: 96
    dilations: [1]

by_hours:
  model:
    encoder:
      width: [[0, 96], [20, 160], [80, 256]]
      gated_width: [[0, 0], [1.5, 128], [20, 256], [80, 512]]
      dilations: [[0, [1]], [20, [1, 1]]]
