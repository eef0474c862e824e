# torchaudio.transforms.Spectrogram()
sr: 16000
n_fft: 400
overlap: 0.5
pad_mode: reflect
power: 2
normalized_by: window
