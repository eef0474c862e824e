_target_: rephase.solvers.second_stage.least_squares.LS
textbook: false
