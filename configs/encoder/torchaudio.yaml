# @package _global_
defaults:
  - huggingface
  - _self_

model:
  encoder:
    library: torchaudio
    name: null # a pipeline, like HUBERT_BASE
