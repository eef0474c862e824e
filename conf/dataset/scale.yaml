# Hosoda et al.'s synthetic scale from C5 to C6.
_target_: rephase.data.generated.scale
count: 1
seed: 0
