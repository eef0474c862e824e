_target_: rephase.solvers.second_stage.average.Average
textbook: false
