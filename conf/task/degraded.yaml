_target_: rephase.lab.tasks.Degraded
kind: blur     # or noise, or low_rank
strength: 1.0  # 0 is no damage
