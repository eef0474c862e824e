_target_: rephase.solvers.projection.griffin_lim.GLA
n_iter: 100
init: null
textbook: false
