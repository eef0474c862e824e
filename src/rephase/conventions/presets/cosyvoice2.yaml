# The feat_extractor of FunAudioLLM/CosyVoice's cosyvoice2.yaml
base: hifigan
sr: 24000
n_fft: 1920
hop_length: 480
