# @package _global_
# A network is the first pass, or any model in `init`. A synthesis model learns from its confusions to rescore it.
defaults:
  - neural
  - _self_

recipe: synthesis

aligner:
  from_init: false

rescoring:
  depth: 30

synthesis:
  epochs: 16 # before the final ones
  depth: 20 # of the first pass's lists on the training set
  confusions: 8 # the most that are kept from each list
  table: null # a feature table, whose tiers are articulators; null is the built-in one
  tracks: true # whether any measured tracks are articulators too
  model:
    articulator_size: 6 # channels for each tier
    width: 192 # of the synthesis network
    match_size: 64 # the values in which the synthesis and the audio are compared
    articulatory: true # false is the control: the same context, with no shared articulators
    confusion_weight: 3
    track_weight: 3

by_hours:
  rescoring:
    depth: [[0, 30], [1.5, 100]]
  synthesis:
    epochs: [[0, 16], [4, 10], [80, 6]]
    confusions: [[0, 8], [1.5, 16]]
