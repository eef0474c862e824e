"""Working out how a spectrogram was made, from its values.

A learnt `estimator` reads statistics of the array. `views` finds the reading under which it is an upright log
spectrogram. `sizes`, `mels` and `scales` then score candidates for the fields by the estimator's numbers and by how
usual they are, and trials decide among the best. `conclusion` joins them, and `calibration` makes its probabilities
true.
"""
