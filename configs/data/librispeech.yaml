_target_: artasr.data.read_corpus
name: librispeech
root: null # the folder that holds the parts
train: null # a part such as train-clean-5, or a list of them; null is the only one, or the one named like train
test: null # null is the one named like test
test_share: 0.1 # of the speakers, held out if there is none
lexicon: null # a file, cmudict or graphemes; null is CMUdict
language_model: null # as for data=folder
