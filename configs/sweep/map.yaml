# @package _global_
# Trains a map of each size and cut-off, and names the one with the highest leave-out likelihood.
choose_by: leave_out

hydra:
  sweeper:
    params:
      model.map_dimensions: 16,32,64
      model.cutoff_hz: 4,6,8
