# @package _global_
# MO-MALCOM, or MALCOM if the corpus has no transcripts.
defaults:
  - override /features: cepstra
  - override /model: continuity

recipe: continuity
transcripts: optional
final_passes: 1

aligner:
  from_init: true

em:
  iterations: 2 # of the two alternating steps
  batch_frames: 5000

gradient: # step 2, when model.path_prior is a number
  learning_rate: 0.03
  batch_frames: 3000
