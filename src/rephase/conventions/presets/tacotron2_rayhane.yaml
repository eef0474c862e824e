# melspectrogram of Rayhane-mamah/Tacotron-2. It takes 20 log10 of a power, so -4 to 4 span only 50 dB.
sr: 22050
n_fft: 2048
win_length: 1100
hop_length: 275
preemphasis: 0.97
power: 2
n_mels: 80
fmin: 55
fmax: 7600
compression: db
gain: 0.16
offset: 2.4
limits: [-4, 4]
time_first: true
