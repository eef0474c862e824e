_target_: rephase.solvers.auto.Auto
n_iter: null
init: null
quality: default
exact: null  # true or false, if you know whether the magnitude is exact
