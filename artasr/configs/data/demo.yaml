name: demo
root: null # null generates it in the cache
lexicon: null # null is the corpus's own
language_model: bigram
