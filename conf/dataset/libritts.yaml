_target_: rephase.data.speech_corpora.libritts
root: null
split: ${split}  # train, dev or test: all of its subsets that are there
subset: null     # or one or several by name, such as train-clean-100
