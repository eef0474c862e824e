_target_: rephase.data.speech_corpora.ljspeech
root: null  # it has no splits of its own: choose with dataset.files
