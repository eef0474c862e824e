# The targets of SpeechT5FeatureExtractor, in Hugging Face's transformers
base: parallel_wavegan
sr: 16000
