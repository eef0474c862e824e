base: kaldi
full_scale: 32768
n_mels: 23
fmax: 7600
compression: db
gain: 0.01
offset: 0.1
limits: [0, 1]
