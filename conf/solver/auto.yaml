_target_: rephase.solvers.auto.Auto
n_iter: null
init: null
quality: default
