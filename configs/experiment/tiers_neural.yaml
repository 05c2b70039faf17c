# @package _global_
# A network whose score for a phone is composed from its articulatory features, so that it aligns any IPA phone.
defaults:
  - neural
  - _self_
  - override /encoder: fine
  - override /model: composed

small_corpus_epochs: 34 # for neural.epochs, below 1.5 hours; it learns more slowly than a plain network
pretrained_stride: 2 # for model.encoder.stride, in a pretrained encoder's head

aligner:
  fine_times: true

neural:
  cross_entropy_weight: 0.3
  tiers:
    enabled: true

# Its phones have no contexts, and it scores every frame.
by_hours:
  model:
    subsampling: null
    encoder:
      stride: null
  contexts: null
  mmi: null
  decoding: null
