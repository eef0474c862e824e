# The waveforms that an outside system made, matched to the references by name. Tables name it after its folder, or label=...
_target_: rephase.lab.outside.files.Files
root: null
suffix: ""  # what the system adds to each name, such as _generated
