# @package _global_
# Triphones on features that are adapted to each speaker.
defaults:
  - triphone
  - _self_

adaptation:
  enabled: true
