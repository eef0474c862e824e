_target_: rephase.solvers.auto.MelInversion
n_iter: 32   # on an exact mel spectrogram
exact: null  # true or false, if you know
init: null   # a method to start from, in place of the mel model
momentum: 0.7
fill_band: null  # true or false: whether to add noise above a mel spectrogram's last band
