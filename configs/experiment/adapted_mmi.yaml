# @package _global_
defaults:
  - adapted
  - _self_

mmi:
  epochs: 2
