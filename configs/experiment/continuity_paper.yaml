# @package _global_
# The paper's own method: hard codes, pure maximum likelihood, and a phone's posterior as its score.
defaults:
  - continuity
  - _self_

features:
  differences: 0

model:
  map_dimensions: 12
  cutoff_hz: 4
  codebooks: 1
  codes: 256
  softness: 0
  phone_covariance: shared
  path_prior: 0
  states: 1
  prior_division: 0
  solver_iterations: 20

em:
  iterations: 8

decoding:
  summed: 20 # the word lattice recursion
