# @package model.encoder
_target_: artasr.models.ConvolutionalEncoder
width: 160
channels: 32
dilations: [1, 1, 2, 2, 4, 4]
stride: 3
dropout: 0.1
gated_width: 0
