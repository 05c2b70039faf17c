_target_: artasr.features.HuggingFaceFeatures
name: null # a folder, or a hub id like openai/whisper-tiny
layers: -1 # the last; those of a list like [2,3,4] lie side by side
components: null # keep so many principal components, such as 40 for Gaussians; null keeps every value
sample_rate: 16000
shift_seconds: 0.01
