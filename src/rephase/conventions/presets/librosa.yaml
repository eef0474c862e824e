# abs(librosa.stft(x))
sr: 22050
default_n_fft: 2048
