# 512/64 at 16 kHz. The paper says Hamming, but the authors ran Hann.
window: hann
win_ms: 32
hop_ms: 4
