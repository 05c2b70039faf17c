defaults:
  - log_mel
  - _self_

_target_: artasr.features.MelCepstra
differences: 2
cepstra: 12
lifter: 22
energy_floor_db: 50
