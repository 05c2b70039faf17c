_target_: artasr.models.TrajectoryNetwork
_recursive_: false # the model builds its encoder, so that a checkpoint can too
takes_waveform: false
states: 3 # in each phone, and points on each trajectory
scale: 0.33 # of the scores
subsampling: 3 # frames in a step of LF-MMI and of the search
trajectories: 2 # in each phone
longest_frames: 60 # of a segment
environment_rank: 16 # 0 is no environment, as a control
frame_seconds: ${features.shift_seconds}
