# torchaudio.transforms.MelSpectrogram()
base: torchaudio
n_mels: 128
htk: true
norm: null
