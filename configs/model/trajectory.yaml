_target_: artasr.models.EnvironmentMixture
member: trajectory
environments: 2
points: 5 # Gaussians along a trajectory
trajectories: 128 # the most in a phone
segments_per_trajectory: 25 # a phone gets a trajectory for each so many training segments
covariance: diagonal # or full
sampling: frames # every frame goes to its point; or points, one frame for each
longest_frames: 50 # of a segment
variance_floor: 0.3 # as a share of the variance of all the data
