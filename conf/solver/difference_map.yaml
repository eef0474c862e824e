_target_: rephase.solvers.projection.difference_map.DifferenceMap
n_iter: 100
init: null
beta: 0.8
textbook: false
