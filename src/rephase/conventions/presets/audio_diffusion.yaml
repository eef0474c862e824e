# The grey images of teticio/audio-diffusion: the 80 dB below the peak, with the low bands on top
base: librosa_mel
n_mels: 256
relative_to_peak: true
compression: db
gain: 3.1875
offset: 255
limits: [0, 255]
colormap: gray
