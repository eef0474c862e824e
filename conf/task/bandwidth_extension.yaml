_target_: rephase.lab.tasks.BandwidthExtension
cutoff: 4000
magnitude: exact  # or degraded, by the two keys below
mp3_kbps: 64
snr: 40
phase: null  # oracle: the upper band's true phase is observed too
