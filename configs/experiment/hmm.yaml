# @package _global_
defaults:
  - override /features: cepstra
  - override /model: hmm

recipe: hmm
