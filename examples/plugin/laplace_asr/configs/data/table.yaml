_target_: artasr.data.read_corpus
name: table
root: null
table: utterances.tsv
