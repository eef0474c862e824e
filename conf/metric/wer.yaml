_target_: rephase.metrics.wer
label: WER (%)
better: lower
inputs: [labels.transcript, estimate, sr]
model: ???  # a Whisper's folder or name, such as openai/whisper-small
requires: [transformers, jiwer]
