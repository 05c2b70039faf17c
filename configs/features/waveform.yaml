_target_: artasr.features.Waveform
sample_rate: 16000
shift_seconds: 0.01
standardise: true
