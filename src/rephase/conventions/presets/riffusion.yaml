# Riffusion's images
sr: 44100
sizes_follow_rate: true
n_fft: 17640
win_length: 4410
hop_length: 441
pad_mode: reflect
n_mels: 512
fmax: 10000
htk: true
norm: null
relative_to_peak: true
compression: root
exponent: 0.25
gain: -255
offset: 255
limits: [0, 255]
image: true
