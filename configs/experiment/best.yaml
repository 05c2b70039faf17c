# @package _global_
# The network is the first pass, and the members rescore its lists.
defaults:
  - neural
  - _self_

rescoring:
  depth: 30
  members:
    adapted:
      experiment: adapted_mmi
      by_hours:
        mmi:
          epochs: [[0, 2], [1.5, 0]] # with thousands of tied states, its denominator is large

by_hours:
  rescoring:
    depth: [[0, 30], [1.5, 100]] # with a large vocabulary, more words are in doubt
  decoding: # wider than the network's own, since accuracy comes before speed here
    max_active: [[0, 5000], [1.5, 3000]]
    max_word_ends: [[0, 500], [1.5, 100]]
