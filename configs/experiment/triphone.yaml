# @package _global_
defaults:
  - hmm
  - _self_

contexts:
  variants: 3

model:
  components: 8

em:
  iterations: 16
