# No network: the differences that PGHI derives from the slopes of the log magnitude.
rule: pghi_formula
