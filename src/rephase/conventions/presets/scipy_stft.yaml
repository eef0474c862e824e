# abs(scipy.signal.stft(x)[2])
default_n_fft: 256
fft_rule: window
overlap: 0.5
framing: covering
scaling: window_sum
