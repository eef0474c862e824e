# NVIDIA/BigVGAN's bigvgan_v2_44khz_128band_512x
base: bigvgan
sr: 44100
n_fft: 2048
hop_length: 512
n_mels: 128
