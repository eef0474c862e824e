_target_: rephase.metrics.wer
label: dWER (%)
better: lower
model: ???  # a Whisper's folder or name, such as openai/whisper-small
requires: [transformers, jiwer]
