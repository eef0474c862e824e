_target_: rephase.solvers.framewise.rtisi.RTISI
n_iter: 5
init: null
