# log_mel_spectrogram of VGGish, in tensorflow/models
sr: 16000
sizes_follow_rate: true
fft_rule: power_of_two
win_length: 400
hop_length: 160
framing: snipped
n_mels: 64
fmin: 125
fmax: 7500
htk: true
norm: null
triangles: mel
log_offset: 0.01
compression: log
time_first: true
