# @package _global_
# The network's outputs pass through a smooth path, and include the feature tiers.
defaults:
  - neural
  - _self_

model:
  bottleneck: 24

neural:
  tiers:
    enabled: true
