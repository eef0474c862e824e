_target_: rephase.lab.components.latency
label: Latency (ms)
better: lower
inputs: [latency, sr]
