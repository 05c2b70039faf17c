# @package _global_
# Optuna looks for the lowest development error. Give the space as overrides: 'model.components=range(4,33)'
defaults:
  - override /hydra/sweeper: optuna

hydra:
  sweeper:
    direction: minimize
    n_trials: 20
    n_jobs: 1
    sampler:
      seed: 0 # so that the same command proposes the same runs, and keeps those that are finished
