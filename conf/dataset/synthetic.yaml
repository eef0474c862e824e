# Seeded speech-like and instrument-like signals, made in code.
_target_: rephase.data.generated.synthetic
split: ${split}
count: 8
seconds: 3.0
rate: 16000
kinds: [speech, instrument]  # or notes: two instruments and clicks
seed: 0
