# @package _global_
# A weaker control for production: no articulators, only each unit's mean spectrum.
defaults:
  - production
  - _self_

production:
  articulators: none
