# ParallelWaveGAN's and ESPnet's recipes at 24 kHz, such as those for LibriTTS and CSMSC
base: parallel_wavegan
sr: 24000
n_fft: 2048
win_length: 1200
hop_length: 300
