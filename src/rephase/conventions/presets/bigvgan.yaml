# NVIDIA/BigVGAN's models for 24 kHz and 100 bands
base: hifigan
sr: 24000
n_mels: 100
fmax: null
