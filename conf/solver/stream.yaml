_target_: rephase.solvers.live.Live
look_ahead: null  # in frames: 1 for a magnitude, and 4 for a mel spectrogram
exact: null       # true or false, if you know
n_iter: null      # in each step
fill_band: null   # true or false: whether to add noise above a mel spectrogram's last band
