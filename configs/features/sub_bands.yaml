_target_: artasr.features.SubBands
sample_rate: null # null takes the corpus's commonest, up to 16000
window_seconds: 0.025
shift_seconds: 0.01
preemphasis: 0.97
splits_hz: [4000]
coefficients: [11, 3] # for each band, lowest first; each also gets its energy
highest_hz: 8000
differences: 2
energy_floor_db: 50
mel_step: 110 # pool each band's bins by filters so many mel apart; null keeps the linear spectrum
