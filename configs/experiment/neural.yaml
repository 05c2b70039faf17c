# @package _global_
defaults:
  - _self_ # first, so that a pretrained encoder can change the normalisation and the masks
  - /encoder: convolutional
  - override /features: filter_bank
  - override /model: neural

recipe: neural
final_passes: 4

normalisation:
  scope: speaker
  prior_frames: 0

aligner:
  from_init: true

decoding:
  beam: 30.0

neural:
  epochs: ${oc.select:small_corpus_epochs,20}
  batch_frames: 4000
  optimiser: muon # or adamw
  learning_rate: 0.008
  weight_decay: 0.1
  encoder_weights: null # a file with the state dict of a pretrained encoder
  encoder_learning_rate: null # null is learning_rate, and 0 freezes it
  mmi_weight: 1.0 # 0 trains only on the aligner's states, which is enough to align
  cross_entropy_weight: 0.1 # of the aligner's states, beside MMI
  boost: 0.1
  speeds: [0.9, 1.0, 1.1]
  stretch: 1.0 # the most by which a batch is slowed, as for words said one by one
  alone_share: 0.1 # of the batches are normalised as if each recording had a speaker of its own
  masking:
    band_masks: 2
    band_share: 0.2 # the widest, of all bands
    time_masks_per_second: 1.0
    time_seconds: 0.1 # the longest
    band_warp: 0.0 # of all bands, that the middle one may move
    short_share: 0.0 # of the utterances are normalised by a stretch of 0.6 to 2.5 s, as a short file is
    pause_share: 0.0 # of the utterances are normalised as if up to two thirds of them were pause
    band_dropout: 0.0 # of the utterances lose a wide band throughout
    band_swap: 0.0 # of the utterances have other speech in such a band
  degradation: # so that the network holds on real recordings
    copies: 0 # degraded copies of the training set, in the feature cache
    share: 0.6 # of the batches come from them
    reverberation: 0.4 # the probability of each harm
    noise: 0.55
    telephone: 0.3
    codec: 0.2
  teacher: # a pretrained encoder, whose features of the clean recordings the network learns too
    name: null # a folder, or a hub id like openai/whisper-base; null is none
    library: huggingface # or torchaudio
    layers: -1 # the last; those of a list like [2,3,4] lie side by side
    weight: 1.0 # of the squared error of the best linear map to them
  tiers: # articulatory features as further outputs
    enabled: false
    weight: 0.1 # of their mean cross-entropy
    table: null # a feature table; null is the built-in one
    merge: false # whether equal neighbours on a tier become one interval

# With hours of speech, LF-MMI and the search run on left biphones, in steps of three frames.
by_hours:
  model:
    subsampling: [[0, 1], [1.5, 3]]
  contexts:
    variants: [[0, 1], [1.5, 6], [4, 10], [20, 16]]
    right: [[0, true], [1.5, false]]
  mmi:
    order: [[0, 2], [1.5, 3]]
  learn_pronunciations: [[0, false], [1.5, true]]
  final_passes: [[0, 4], [20, 2], [80, 1]]
  decoding:
    beam: [[0, 30.0], [1.5, 18.0]]
    acoustic_lookahead: [[0, 0.0], [1.5, 0.8]]
    max_active: [[0, 5000], [1.5, 1000]]
    max_word_ends: [[0, 500], [1.5, 40]]
  neural:
    epochs: [[0, "${oc.select:small_corpus_epochs,20}"], [1.5, 20], [4, 18], [80, 12], [300, 8]]
    batch_frames: [[0, 4000], [1.5, 8000], [4, 12000], [20, 24000], [80, 48000]]
    learning_rate: [[0, 0.008], [1.5, 0.006], [20, 0.004]]
    masking:
      time_masks_per_second: [[0, 1.0], [1.5, 2.0]]
      band_warp: [[0, 0.0], [1.5, 0.04]]
