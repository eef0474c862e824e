_target_: rephase.solvers.projection.admm.ADMM
n_iter: 100
init: null
rho: 0.1
textbook: false
