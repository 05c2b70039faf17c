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

# The path is smoothed frame by frame, so the frame rate stays.
by_hours:
  model:
    subsampling: null
  contexts: null
  mmi: null
  decoding: null
