_target_: rephase.data.speech_corpora.vctk
root: null  # it has no splits of its own: choose with dataset.files or dataset.where
mic: 1
