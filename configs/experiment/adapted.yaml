# @package _global_
# Triphones on features that are adapted to each speaker.
defaults:
  - triphone
  - _self_

adaptation:
  enabled: true

by_hours:
  em:
    iterations: null # refinement leaves a trained model to start from
  normalisation:
    scope: [[0, utterance], [1.5, speaker]]
  adaptation:
    lda_frames: [[0, 0], [1.5, 4]]
    refine: [[0, false], [1.5, true]]
    rounds: [[0, 2], [1.5, 1]]
