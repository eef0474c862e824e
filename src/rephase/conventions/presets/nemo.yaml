# AudioToMelSpectrogramPreprocessor of NVIDIA/NeMo, as its Conformers set it, without dither
sr: 16000
sizes_follow_rate: true
fft_rule: power_of_two
win_length: 400
hop_length: 160
framing: centred_without_last
preemphasis: 0.97
window_symmetry: symmetric
power: 2
n_mels: 80
log_offset: 5.9604645e-8
compression: log
per_utterance: mean_and_std
