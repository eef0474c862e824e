_target_: rephase.lab.tasks.Denoising
snr: 0
phase: noisy  # or oracle_onsets, or oracle
