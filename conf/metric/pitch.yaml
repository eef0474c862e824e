_target_: rephase.metrics.pitch
label: {f0: F0 error (cents), vuv_f1: V/UV F1, periodicity: Periodicity error}
better: {f0: lower, vuv_f1: higher, periodicity: lower}
requires: torchcrepe
