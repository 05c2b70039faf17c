# The small HMM that finds phone boundaries, unless `init` names a trained one. It overrides the run's own settings.
defaults:
  - /features: cepstra
  - /model: hmm
  - _self_

from_init: false # whether a model of another kind in `init` aligns, rather than being refused
use_labels: true # the corpus's timed phones are used instead, if every utterance has them
most_frames: 600000 # that it trains on, spread over the corpus; null is all
fine_times: false # whether its boundaries are refined as `artasr align` does, which reads the audio again
model:
  components: 8
normalisation:
  keep_mean: 0
em:
  iterations: 20
  batch_frames: ${em.batch_frames}
