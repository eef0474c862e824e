_target_: rephase.solvers.observed.riemannian.Riemannian
n_iter: 500
init: null
gamma: 0.8
