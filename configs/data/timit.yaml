_target_: artasr.data.read_corpus
name: timit
root: null
task: phones # the 61 of the .PHN files; or words
test_set: full # or core; neither has the SA sentences
train_on_sa: true
lexicon: null # for words; null is CMUdict
language_model: null # null is a bigram, or that of init
