# mel_spectrogram of jik876/hifi-gan
base: tacotron2
framing: same
epsilon: 1.0e-9
