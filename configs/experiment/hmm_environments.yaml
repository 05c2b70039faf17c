# @package _global_
# The environments of trajectory around the plain HMM.
defaults:
  - hmm
  - _self_

recipe: environments

normalisation:
  keep_mean: 13

model:
  _target_: artasr.models.EnvironmentMixture
  member: hmm
  environments: 2
