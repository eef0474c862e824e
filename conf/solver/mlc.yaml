_target_: rephase.solvers.second_stage.likelihood.MLC
n_iter: 25
init: null
n_recursive: 5
textbook: false
