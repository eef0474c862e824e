_target_: rephase.solvers.given.KeepObserved
