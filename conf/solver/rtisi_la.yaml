_target_: rephase.solvers.framewise.rtisi.RTISILookAhead
n_iter: 5
init: null
look_ahead: null
