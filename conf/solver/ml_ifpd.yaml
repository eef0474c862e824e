_target_: rephase.solvers.second_stage.likelihood.MLIFPD
n_iter: 25
init: null
n_recursive: 5
alphas: [1.0, 0.4, 0.3, 0.2, 0.1, 0.1]
textbook: false
