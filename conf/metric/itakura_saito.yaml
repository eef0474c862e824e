_target_: rephase.metrics.itakura_saito
label: IS
better: lower
order: null
