# abs(stft(x)) of MATLAB's Signal Processing Toolbox
default_n_fft: 128
fft_rule: window
framing: snipped
two_sided: true
channels_last: true
