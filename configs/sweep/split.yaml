# @package _global_
# Trains with each split frequency, and names the one with the lowest development error.
hydra:
  sweeper:
    params:
      features.splits_hz: "[1000],[2000],[3000],[4000],[5000]"
