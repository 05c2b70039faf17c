_target_: artasr.models.ComposedModel
_recursive_: false # the model builds its encoder, so that a checkpoint can too
takes_waveform: false
states: 3 # in each phone, and in each value of a tier
scale: 0.6 # of the scores
phone_weight: 0.25 # of the phones' own outputs beside the tiers'; 1 scores a new phone as its nearest one
pause_penalty: 0.0 # taken from the score of silence
adapts: false # whether alignment first adapts it to each speaker in hand
path: 8 # dimensions of a smooth path, as a further output; 0 is none
cutoff_hz: 12 # of that path
frame_seconds: ${features.shift_seconds}
