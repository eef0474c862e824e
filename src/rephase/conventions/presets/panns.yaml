# The front end of the PANNs, such as Cnn14: torchlibrosa's Spectrogram and LogmelFilterBank
sr: 32000
n_fft: 1024
hop_length: 320
pad_mode: reflect
power: 2
n_mels: 64
fmin: 50
fmax: 14000
floor: 1.0e-10
compression: db
time_first: true
