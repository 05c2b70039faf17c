defaults:
  - log_mel
  - _self_

bands: 40
