_target_: rephase.solvers.observed.misi.MISI
n_iter: 15
init: null
momentum: 0.0
