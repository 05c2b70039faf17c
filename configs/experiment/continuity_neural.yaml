# @package _global_
# A network finds a smooth path, from which the features and any phones are read. It needs no transcripts.
defaults:
  - neural
  - _self_
  - override /encoder: fine
  - override /model: continuity_network

recipe: continuity_network
transcripts: optional
small_corpus_epochs: 34 # for neural.epochs, below 1.5 hours; it learns more slowly than a plain network
pretrained_layers: [1, 2] # for model.encoder.layers; a pretrained encoder's last layers know less of articulators

neural:
  cross_entropy_weight: 0.3

by_hours:
  neural:
    cross_entropy_weight: [[0, 0.3], [1.5, 0.1]]
    # Minutes of speech would give too few steps.
    batch_frames: [[0, 1000], [0.3, 4000], [1.5, 8000], [4, 12000], [20, 24000], [80, 48000]]
