# @package _global_
# The paper's own setting: its units, its error with Ks = 5 Ke, and a weight by depth.
defaults:
  - production
  - _self_

production:
  spectra:
    differences: 0
  normalisation: corpus
  model:
    parts: paper
    covariance: diagonal
    log_variances: false
    tail_degrees: null

rescoring:
  use_first_pass: false
  tie_energy: true
