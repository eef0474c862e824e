_target_: rephase.solvers.projection.griffin_lim.FastGLA
n_iter: 100
init: null
momentum: 0.99
textbook: false
