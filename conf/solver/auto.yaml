_target_: rephase.solvers.auto.Auto
n_iter: null  # a number overrules the verdict, which gives an inexact input none
init: null
quality: default
exact: null  # true or false, if you know whether the magnitude is exact
fill_band: null  # true or false: whether to add noise above a mel spectrogram's last band
