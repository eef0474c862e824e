# Another speed: one way on generated signals, and there and back on recordings.
_target_: rephase.lab.tasks.Stretching
rate: 1.25        # above 1 is faster
n_fft: null       # 40 to 113 ms, as suits the sound
hop_length: null  # a quarter of that; it is divided by a rate above 1
