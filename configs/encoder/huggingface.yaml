# @package _global_
# The features follow from these settings: the encoder's cached layers, or the waveform if it is fine-tuned.
model:
  encoder:
    _target_: artasr.models.PretrainedEncoder
    library: huggingface
    name: null # a folder, or a hub id like openai/whisper-tiny
    layers: ${oc.select:pretrained_layers,-1} # -1 is the last; a list like [2,3,4] is mixed by learned weights
    fine_tune: false # true trains the pretrained weights too, at neural.encoder_learning_rate
    channel_dropout: 0.1
    width: 256 # this and the rest are the head's
    dilations: [1, 1, 2]
    stride: ${oc.select:pretrained_stride,3}
    dropout: 0.1
    gated_width: 0

normalisation:
  scope: corpus # a speaker's statistics would take a second run of the encoder over every recording

neural:
  masking:
    band_masks: 0 # the channels have no order, so channel_dropout takes their place

# A head learns in few epochs, and every further speed would take another run of the encoder.
by_hours:
  model:
    encoder:
      gated_width: [[0, 0], [1.5, 384]]
  decoding: # the encoder takes much of the time, so a narrower search would save less
    max_active: [[0, 5000], [1.5, 3000]]
    max_word_ends: [[0, 500], [1.5, 100]]
  final_passes: [[0, 4], [1.5, 2], [20, 1]]
  neural:
    epochs: [[0, "${oc.select:small_corpus_epochs,20}"], [1.5, 12], [4, 7], [20, 4]]
    speeds: [[0, [0.9, 1.0, 1.1]], [4, [1.0]]]
    masking:
      band_warp: null
