"""Audio and spectrogram files, corpora, and generated signals."""
