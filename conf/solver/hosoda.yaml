_target_: rephase.solvers.observed.harmonic.Hosoda
fmin: 50.0
fmax: 2000.0
pitch_correction: true
max_correction: 0.5
harmonic_discrimination: true
prominence: 1.0
