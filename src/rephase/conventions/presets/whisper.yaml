# log_mel_spectrogram of openai/whisper
sr: 16000
n_fft: 400
hop_length: 160
framing: centred_without_last
pad_mode: reflect
power: 2
n_mels: 80
floor: 1.0e-10
compression: log10
dynamic_range: 8
gain: 0.25
offset: 1
