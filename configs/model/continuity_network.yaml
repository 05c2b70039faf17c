_target_: artasr.models.ContinuityNetwork
_recursive_: false # the model builds its encoder, so that a checkpoint can too
takes_waveform: false
states: 3 # in each phone
scale: 0.33 # of the scores
map_dimensions: 96
cutoff_hz: 6 # null leaves the path rough, as a control
emission_weight: 0.02 # of the features' log density along the path, beside the transcripts' objective
subsampling: 1 # frames in a step of LF-MMI and of the search
frame_seconds: ${features.shift_seconds}
