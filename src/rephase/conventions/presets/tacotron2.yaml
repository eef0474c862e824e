# TacotronSTFT.mel_spectrogram of NVIDIA/tacotron2
sr: 22050
n_fft: 1024
hop_length: 256
pad_mode: reflect
n_mels: 80
fmax: 8000
floor: 1.0e-5
compression: log
