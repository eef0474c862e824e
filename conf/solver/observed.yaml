_target_: rephase.solvers.observed.keep.KeepObserved
