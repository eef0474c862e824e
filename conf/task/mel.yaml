_target_: rephase.lab.tasks.MelSpectrogram
n_mels: 80
power: 1.0
fmin: 0.0
fmax: null
htk: false
