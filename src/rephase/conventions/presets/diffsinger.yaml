# The acoustic models of openvpi/DiffSinger, and their NSF-HiFiGAN
base: tacotron2
sr: 44100
n_fft: 2048
hop_length: 512
framing: same
n_mels: 128
fmin: 40
fmax: 16000
time_first: true
