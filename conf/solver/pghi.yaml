_target_: rephase.solvers.one_pass.pghi.PGHI
tolerance: 1.0e-06
textbook: false
