_target_: rephase.solvers.second_stage.least_squares.WLS
power: 10.0
textbook: false
