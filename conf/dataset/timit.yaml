_target_: rephase.data.corpora.timit
root: null
split: ${split}
per_sex: 150  # the draw from the test set; null takes all
seed: 0
