# @package _global_
# The features follow from these settings: the encoder's cached layers, or the waveform if it is fine-tuned.
model:
  encoder:
    _target_: artasr.models.PretrainedEncoder
    library: huggingface
    name: null # a folder, or a hub id like openai/whisper-tiny
    layers: -1 # the last; a list like [2,3,4] is mixed by learned weights
    fine_tune: false # true trains the pretrained weights too, at neural.encoder_learning_rate
    channel_dropout: 0.1
    width: 256 # this and the rest are the head's
    dilations: [1, 1, 2]
    stride: 3
    dropout: 0.1

normalisation:
  scope: corpus # a speaker's statistics would take a second run of the encoder over every recording

neural:
  masking:
    band_masks: 0 # the channels have no order, so channel_dropout takes their place
