_target_: rephase.solvers.observed.flip.Flip
repeat_edge: false
skip_edge: false
