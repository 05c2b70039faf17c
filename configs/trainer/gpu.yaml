defaults:
  - auto
  - _self_

accelerator: gpu # CUDA's, and never Apple's
