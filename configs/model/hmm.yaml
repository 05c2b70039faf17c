_target_: artasr.models.GaussianHMM
states: 3 # in each phone
components: 32 # the most Gaussians in a state
frames_per_component: 50 # a state gets a Gaussian for each so many training frames
variance_floor: 0.01 # as a share of the variance of all the data
