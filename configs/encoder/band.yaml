# @package _global_
# A narrow and shallow convolutional encoder for each band. They are cheap, so the bands can be many.
defaults:
  - convolutional
  - _self_

model:
  bands: 8
  encoder:
    width: 56
    dilations: [1]

by_hours:
  model:
    encoder:
      width: [[0, 56], [1.5, 64], [20, 112], [80, 176]]
      gated_width: [[0, 0], [1.5, 128], [20, 192], [80, 320]]
      dilations: [[0, [1]], [20, [1, 1]]]
