_target_: rephase.solvers.projection.griffin_lim.AcceleratedGLA
n_iter: 100
init: null
alpha: 1.05
beta: 1.35
gamma: 1.25
textbook: false
