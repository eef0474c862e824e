_target_: rephase.solvers.framewise.abdelmalek.Abdelmalek
n_iter: 5
init: null
units: published
