# Ai and Ling's, at 16 kHz.
n_fft: 1024
win_length: 320
hop_length: 80
