defaults:
  - conditions
  - _self_
  - data: demo

output: null # a folder for metrics.json, report.html and the .trn files
overwrite: false
report: true
lm: null # an ARPA file to use in place of the checkpoint's language model
rescoring_lm: null # an ARPA file that rescores the lattices
stream_weights: null # for an asynchronous model, in place of its own
device: auto

decoding: # null keeps the checkpoint's value
  language_weight: null
  word_penalty: null
  transition_weight: null
  beam: null
  max_active: null
  max_word_ends: null
  acoustic_lookahead: null
  summed: null
  lattice_beam: null
  lexicon_weight: null
