# @package _global_
# The control for tiers_context: one unit for each value.
defaults:
  - tiers_context
  - _self_

tiers:
  context: false
