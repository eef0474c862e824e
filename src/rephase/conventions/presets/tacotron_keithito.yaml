# melspectrogram of keithito/tacotron: 20 dB is the reference, and the 100 dB below it span 0 to 1.
# Its window and hop follow the rate, and its FFT size does not.
sr: 20000
sizes_follow_rate: true
default_n_fft: 2048
win_length: 1000
hop_length: 250
pad_mode: reflect
preemphasis: 0.97
n_mels: 80
compression: db
gain: 0.01
offset: 0.8
limits: [0, 1]
time_first: true
