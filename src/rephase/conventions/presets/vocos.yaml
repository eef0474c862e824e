# MelSpectrogramFeatures of Vocos
sr: 24000
n_fft: 1024
hop_length: 256
pad_mode: reflect
n_mels: 100
htk: true
norm: null
floor: 1.0e-7
compression: log
