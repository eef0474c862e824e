_target_: rephase.solvers.mel.MelInversion
n_iter: 32
init: ml_confidence
momentum: 0.7
