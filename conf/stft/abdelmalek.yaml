# 512/256 at 16 kHz.
window: hamming
win_ms: 32
overlap: 0.5
