defaults:
  - conditions
  - _self_
  - data: demo
  - features: cepstra
  - model: hmm
  - aligner: hmm
  - trainer: auto
  - logger: csv
  - callbacks: none
  - experiment: hmm
  - sweep: null
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

output: runs/${recipe}-${data.name}-${now:%Y%m%d-%H%M%S}
overwrite: false # replace a finished run in `output`, or an unfinished one with other settings
save_seconds: 5 # between the checkpoints that a restart resumes from; longer if saving is slow
report: true # write report.html
init: null # a checkpoint to use in place of training by EM; gradient.epochs or mmi.epochs fine-tune it
allow: [] # encoders and models from other packages that the checkpoints named here may import
seed: 0
transcripts: required # for a model that can do without: optional, or ignored
recognition: true # false trains only to align: on all the recordings, with no decoding weights and no test
choose_by: error # what a sweep compares on the development set: error, or a map's leave_out likelihood

datamodule:
  num_workers: 0 # of each DataLoader
  validation_seconds: 200 # the most development speech that is scored after an epoch
  tuning_seconds: 1000 # and the most on which the weights of decoding and rescoring are chosen

normalisation: # CMVN
  scope: utterance # utterance, speaker or corpus
  variance: true # false leaves the scale to the training corpus
  prior_frames: 100 # the training corpus counts as so many frames of each utterance or speaker
  keep_mean: 0 # values of the utterance's mean that go on to the model, for hidden environments

adaptation: # a transform of the features for each speaker (fMLLR)
  enabled: false
  components: 4 # in each state of the model that the transforms aim at
  typical_frames: 200 # the training speakers count as so many frames of each new one
  silence_weight: 1.0
  passes: 3 # of estimating one speaker's transform
  rounds: 2 # of training that model and the transforms in turn
  lda_frames: 0 # on either side, that LDA and MLLT turn into a frame in place of the deltas; 0 keeps the deltas
  refine: false # whether a GMM-HMM estimates each transform again, for the words that it recognises

contexts: # triphones
  variants: 1 # the most tied states for each context-independent state; 1 turns contexts off
  fewest_frames: 100 # the least training data for a tied state
  right: true # false asks only about the phone before, which keeps graphs small
  word_positions: false # whether the trees may ask if a neighbour is in another word

cut_untyped: true # leave speech, music and noise that the transcripts lack out of training
events: [] # notes in the transcripts, such as '[beep]', that get a model of their own
silence_probability: 0.5 # of a pause before or after any word
learn_pronunciations: false # their probabilities, and that of a pause, from the alignments
development_share: 0.15 # of the training speakers, held back to choose the weights below
final_passes: 3 # over all training data, once they are chosen

em:
  iterations: 40
  batch_frames: 20000
  variance_prior_frames: 0 # for the hmm recipe: of its state's average variance, that smooth a Gaussian's own

gradient:
  epochs: 0
  learning_rate: 0.003
  batch_frames: 5000

mmi: # after maximum likelihood
  epochs: 0
  learning_rate: 0.01
  batch_frames: 3000
  scale: 0.1 # of the acoustic scores
  order: 2 # of the phone n-grams that compete with the transcripts

decoding:
  language_weight: null # null is chosen on the development speakers
  word_penalty: null
  transition_weight: 3.0
  beam: 200.0 # it grows with a language weight far above the usual one
  max_active: 5000
  max_word_ends: 500
  acoustic_lookahead: 0.0 # the share of a path's score for the speech ahead that counts in pruning
  summed: 0 # so many of the best word strings are scored again by the sum over all their alignments
  lattice_beam: null # null is half the beam
  lexicon_weight: 1.0 # of the log probabilities of pronunciations and pauses

rescoring: # a second pass over the N-best lists
  language_model: null # an ARPA file that rescores the lattices first, if it is too large to search with
  members: {} # models to train for it, by name; each has an `experiment`, and any settings that differ from that
  models: [] # checkpoints whose models take part too
  depth: 100
  use_first_pass: true # its scores and the number of words; false takes the depth in the list instead
  tie_energy: false # true keeps the ratio of a production model's shape_weight to its energy_weight

# Defaults that follow the corpus. Each lists pairs: the hours of training speech from which on a value holds, and that
# value. A setting that you have changed stays as it is, and by_hours=null keeps them all.
by_hours: {}

# These apply to sweeps, where each job gets a subfolder of `output`.
hydra:
  output_subdir: null
  sweep:
    dir: ${output}
  job:
    chdir: false
