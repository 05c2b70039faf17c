# @package _global_
# A segmental network, with an environment that it estimates from each recording.
defaults:
  - neural
  - _self_
  - override /model: trajectory_network

normalisation:
  scope: corpus # the environment takes the place of a speaker's statistics

decoding:
  transition_weight: 1.0 # of the durations

# Its phones have no contexts, and its steps are always three frames.
by_hours:
  model:
    subsampling: null
    longest_frames: [[0, 60], [1.5, 48]] # the search takes time in proportion
  contexts: null
  mmi: null
