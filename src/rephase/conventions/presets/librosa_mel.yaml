# librosa.feature.melspectrogram(y=x)
sr: 22050
n_fft: 2048
hop_length: 512
power: 2
n_mels: 128
