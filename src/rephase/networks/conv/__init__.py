"""A small convolutional first stage for any STFT, which also predicts its own confidence."""
