kind: environments
member: trajectory
environments: 4
points: 5 # Gaussians along a trajectory
trajectories: 128 # the most in a phone
segments_per_trajectory: 40 # a phone gets a trajectory for each so many training segments
covariance: diagonal # or full
sampling: frames # every frame goes to its point; or points, one frame for each
longest_frames: 40 # of a segment
variance_floor: 0.1 # as a share of the variance of all the data
