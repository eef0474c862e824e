_target_: rephase.data.corpora.ptdb
root: null
per_sex: null
seed: 0
