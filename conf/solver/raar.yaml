_target_: rephase.solvers.projection.raar.RAAR
n_iter: 100
init: null
beta: 0.9
textbook: false
