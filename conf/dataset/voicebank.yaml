# The clean half of VoiceBank-DEMAND. task=paired takes the noisy one.
_target_: rephase.data.speech_corpora.voicebank
root: null
split: ${split}
speakers: 28  # of the training set: 28 or 56
