_target_: artasr.features.LogMel
sample_rate: null # null takes the corpus's commonest, up to 16000
window_seconds: 0.025
shift_seconds: 0.01
preemphasis: 0.97
bands: 24
differences: 0
notch_hz: null # a hum or whine to filter out
