# What the network in model.path returns, as it is: a phase, a spectrum or a waveform.
_target_: rephase.solvers.given.FromNetwork
n_iter: null  # for a network that iterates, such as degli
