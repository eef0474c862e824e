_target_: rephase.solvers.second_stage.confidence.MLConfidence
n_iter: 32
init: null
n_recursive: 2
max_hop: 4
relaxation: 1.7
