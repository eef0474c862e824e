_target_: rephase.lab.components.real_time_factor
label: Time per second of sound (s)
better: lower
inputs: [seconds, length, sr]
