# @package _global_
# For the ablation: each paper's model takes part too.
defaults:
  - best
  - _self_

rescoring:
  members:
    asynchronous:
      experiment: asynchronous
    tiers:
      experiment: tiers
    trajectory:
      experiment: trajectory
    continuity:
      experiment: continuity
    production:
      experiment: production
