# scipy.signal.spectrogram(x, sr)[2]
default_n_fft: 256
fft_rule: window
overlap: 0.125
framing: snipped
remove_mean: true
window: [tukey, 0.25]
scaling: density
power: 2
