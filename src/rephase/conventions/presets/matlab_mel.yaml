# melSpectrogram(x, fs) of MATLAB's Audio Toolbox: windows of 30 ms that overlap by 20
sr: 16000
needs_sr: true
sizes_follow_rate: true
size_rounding: nearest
fft_rule: window
win_length: 480
hop_length: 160
framing: snipped
window: hamming
scaling: spectrum
power: 2
n_mels: 32
htk: true
channels_last: true
