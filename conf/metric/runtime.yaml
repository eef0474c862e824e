_target_: rephase.lab.components.runtime
label: Run time (s)
better: lower
inputs: [seconds]
