# 512/64 at 16 kHz.
window: hamming
win_ms: 32
hop_ms: 4
