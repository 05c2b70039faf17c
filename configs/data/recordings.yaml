_target_: artasr.data.read_corpus
name: recordings
paths: [] # recordings and folders of them, all to train on, as `artasr adapt` takes them
lexicon: null # as for data=folder
language_model: null
tiers: null
