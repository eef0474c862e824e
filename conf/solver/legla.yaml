_target_: rephase.solvers.projection.legla.LeGLA
n_iter: 100
init: null
radius: 5
sparsity: 0.005
textbook: false
