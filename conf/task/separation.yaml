_target_: rephase.lab.tasks.Separation
snr: 0
magnitude: exact  # or ratio_mask, or noisy
