"""Sizes past which input is refused at once. docs/reference/input.md lists them."""

MAX_FFT = 2**18
MAX_BINS = 2**31 - 1  # of one spectrogram array: over six hours at 44.1 kHz and 75% overlap
MAX_SAMPLES = 2**30  # of one signal
MAX_RATE = 768_000
MAX_STRETCH = 64  # the factor by which a speed or a pitch may rise or fall
MAX_TABLE_BYTES = 2**30  # of one CSV file
MAX_PIXELS = 80_000_000  # of one picture
MAX_ITERATIONS = 10**7
MAX_PRESET_BYTES, MAX_PRESET_VALUES, MAX_PRESET_DEPTH = 2**23, 2**19, 8  # room for the samples of the longest window
