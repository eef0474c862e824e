# AudioProcessor.melspectrogram of coqui-ai/TTS: 20 dB is the reference, and the 100 dB below it span -4 to 4.
sr: 22050
n_fft: 1024
hop_length: 256
pad_mode: reflect
n_mels: 80
compression: db
gain: 0.08
offset: 2.4
limits: [-4, 4]
