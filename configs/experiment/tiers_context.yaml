# @package _global_
# The control for tiers: units by context alone.
defaults:
  - tiers
  - _self_

tiers:
  gender: false
