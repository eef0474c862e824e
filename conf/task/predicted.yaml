# The spectrograms that your own network predicted, matched to the references by name.
_target_: rephase.lab.outside.predicted.Predicted
root: null
preset: null      # a tool's name or a preset file; without one, linear magnitudes under the stft keys
observed: null    # a folder of noisy sound, whose phase the solver is offered
suffix: ""        # what is added to each name, such as _mel
key: null         # the array's name, in a file that holds several
transpose: false  # the arrays are (time, frequency)
