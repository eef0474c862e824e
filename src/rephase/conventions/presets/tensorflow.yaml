# abs(tf.signal.stft(x, frame_length, frame_step))
fft_rule: power_of_two
overlap: null
framing: snipped
window_symmetry: symmetric_if_odd
time_first: true
