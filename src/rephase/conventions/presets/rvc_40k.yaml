# mel_spectrogram_torch of Retrieval-based-Voice-Conversion-WebUI, with its 40k.json
base: hifigan
sr: 40000
n_fft: 2048
hop_length: 400
epsilon: 1.0e-6
n_mels: 125
fmax: null
