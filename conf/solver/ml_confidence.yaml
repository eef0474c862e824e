_target_: rephase.solvers.second_stage.confidence.MLConfidence
n_iter: 48
init: null
max_hop: 4
relaxation: 1.9
