"""Signal processing that the solvers, networks and metrics share."""
