_target_: artasr.models.ContinuityMap
map_dimensions: 64
cutoff_hz: 6
frame_seconds: ${features.shift_seconds}
codebooks: 3 # for the cepstra, their differences and their second differences
codes: 128
softness: 0.5 # 0 gives hard codes
covariance: shared # shared, diagonal or full
phone_covariance: full # of the Gaussians that recognise
path_prior: map # or the precision of a Gaussian; 0 is none
states: 3 # in each phone
prior_division: 1.0 # 0 decodes with the posteriors as they are
spring_hz: null # draws paths to mass-spring motion between the phones' targets
spring_weight: 1.0
solver_iterations: 40
differences: ${oc.select:features.differences,0}
