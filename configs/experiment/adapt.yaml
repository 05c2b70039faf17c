# @package _global_
# Fits the model in `init`, of any kind, to the corpus. `artasr adapt` runs this.
defaults:
  - neural
  - _self_

recipe: adapt
development_share: 0.0 # the decoding weights are kept
final_passes: 0
by_hours: null

adapt:
  epochs: null # null follows the corpus: 40 for two minutes, and 2 from an hour up
  learning_rate: 0.02 # for a model that is no network
  prior_frames: 10 # that such a model's own weights count as
  boundaries: true # learn from any timed phones or words where to put boundaries

aligner:
  fine_times: true

decoding:
  beam: null # these are the model's own
  transition_weight: null
  summed: null
  lexicon_weight: null
  max_active: null
  max_word_ends: null
  acoustic_lookahead: null

neural: # for a network
  batch_frames: 2000
  optimiser: adamw
  learning_rate: 0.00025
  weight_decay: 0.0
  cross_entropy_weight: 0.3
  stretch: 1.2
  masking:
    band_warp: 0.05
