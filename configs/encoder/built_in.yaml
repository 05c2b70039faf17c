# @package _global_
defaults:
  - huggingface
  - _self_

model:
  encoder:
    library: artasr
    name: english # or ipa, or the checkpoint of a run of experiment=neural
