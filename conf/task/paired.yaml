# The magnitude and the phase of degraded recordings that have the same names as the dataset's clean ones.
_target_: rephase.lab.outside.paired.Paired
root: null
suffix: ""  # what is added to each name, such as _noisy
