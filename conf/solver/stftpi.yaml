_target_: rephase.solvers.observed.harmonic.STFTPI
fmin: 50.0
fmax: 2000.0
