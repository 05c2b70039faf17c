defaults:
  - log_mel
  - _self_

kind: cepstra
differences: 2
cepstra: 12
lifter: 22
energy_floor_db: 50
