# abs(scipy.signal.ShortTimeFFT(window, hop, sr).stft(x))
fft_rule: window
overlap: null
framing: touching
