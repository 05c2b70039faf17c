# @package _global_
# The control for production: the same networks and context, with a random vector for each state as its articulators.
defaults:
  - production
  - _self_

production:
  articulators: context
