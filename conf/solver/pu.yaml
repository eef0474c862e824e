_target_: rephase.solvers.observed.unwrapping.PhaseUnwrapping
