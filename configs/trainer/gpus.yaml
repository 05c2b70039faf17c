defaults:
  - gpu
  - _self_

devices: 4
