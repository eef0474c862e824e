"""The mel model: from a mel spectrogram to a linear magnitude and its phase differences."""
