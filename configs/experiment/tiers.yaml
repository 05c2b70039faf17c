# @package _global_
# Units by context and gender. The HMM chooses the transcripts' phones, and serves transcribe and align.
defaults:
  - hmm
  - _self_

recipe: tiers

tiers:
  table: null # a feature table; null is the built-in one
  merge: false # whether equal neighbours on a tier become one interval
  flat_start: true # false starts each unit from the HMM's phone boundaries
  context: true
  gender: true
  threshold: 40 # tokens that a unit needs
  states: 3
  components: 15
  frames_per_component: 50
  tolerance: 0.03 # EM has converged when a pass gains fewer nats a frame
  most_passes: 12 # for each size of mixture
