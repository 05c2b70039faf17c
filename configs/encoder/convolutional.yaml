# @package _global_
model:
  encoder:
    _target_: artasr.models.ConvolutionalEncoder
    width: 160
    channels: 32
    dilations: [1, 1, 2, 2, 4, 4]
    stride: 3
    dropout: 0.1
    gated_width: 0 # above 0, the residual convolutions are gated and depthwise, of this inner width

by_hours:
  model:
    encoder:
      width: [[0, 160], [1.5, 256], [20, 384], [80, 512]]
      gated_width: [[0, 0], [1.5, 384], [20, 768], [80, 1024]]
      dilations:
        - [0, [1, 1, 2, 2, 4, 4]]
        - [1.5, [1, 1, 1, 1, 1, 1]]
        - [4, [1, 1, 1, 1, 1, 1, 1, 1]]
        - [20, [1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2]]
        - [80, [1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 2, 2, 2]]
