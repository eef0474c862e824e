_target_: rephase.solvers.second_stage.newton.MLN
n_iter: 20
init: null
n_recursive: 10
beta: 2.4
textbook: false
