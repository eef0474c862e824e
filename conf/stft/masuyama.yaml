window: hann
n_fft: 1024
hop_length: 256
