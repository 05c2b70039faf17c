_target_: artasr.models.NeuralModel
_recursive_: false # the model builds its encoder, so that a checkpoint can too
takes_waveform: false
states: 3 # in each phone
scale: 0.33 # of the scores
bottleneck: 0 # dimensions of a smooth path that all outputs must pass through; 0 is none
cutoff_hz: 12 # of that path
subsampling: 1 # frames in a step of LF-MMI and of the search
frame_seconds: ${features.shift_seconds}
