defaults:
  - gpus
  - _self_

num_nodes: 2
