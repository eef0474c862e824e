# wav_to_fbank of haoheliu/AudioLDM
base: tacotron2
sr: 16000
hop_length: 160
n_mels: 64
time_first: true
