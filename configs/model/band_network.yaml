_target_: artasr.models.BandNetwork
_recursive_: false # the model builds its encoders, so that a checkpoint can too
takes_waveform: false
states: 3 # in each phone
scale: 0.33 # of the scores
bands: 4 # each with an encoder like model.encoder; 1 is a full-band network, as a control
guess_weight: 0.3 # of the bands' own cross-entropy, beside the whole network's
merger: # the convolutions after the bands' weighted sum
  width: 160
  dilations: [1, 2, 2, 4, 4]
  dropout: 0.1
  gated_width: 0
subsampling: 1 # frames in a step of LF-MMI and of the search
frame_seconds: ${features.shift_seconds}
