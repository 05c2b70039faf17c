_target_: laplace_asr.model.LaplaceHMM
states: 3
