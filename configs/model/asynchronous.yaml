defaults:
  - hmm
  - _self_

_target_: artasr.models.AsynchronousHMM
max_drift: 1 # states that the streams may be apart; null is a whole phone
across_phones: true # whether they may be in neighbouring phones
tied: true # false gives each product state its own mixtures
stream_weights: null # null is 1 for each
