# speechbrain.lobes.features.Fbank(). Its FFT size does not follow the rate.
sr: 16000
sizes_follow_rate: true
default_n_fft: 400
win_length: 400
hop_length: 160
window: hamming
power: 2
n_mels: 40
htk: true
norm: null
triangles: symmetric
floor: 1.0e-10
compression: db
dynamic_range: 80
time_first: true
