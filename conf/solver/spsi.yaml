_target_: rephase.solvers.one_pass.spsi.SPSI
