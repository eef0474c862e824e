# logmelfilterbank of kan-bayashi/ParallelWaveGAN in its LJSpeech recipe, before it is standardised
sr: 22050
n_fft: 1024
hop_length: 256
pad_mode: reflect
n_mels: 80
fmin: 80
fmax: 7600
floor: 1.0e-10
compression: log10
time_first: true
