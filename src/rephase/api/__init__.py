"""The top-level functions: they check their input, and join the networks to the solvers."""
