"""What other programs made for a dataset's recordings: waveforms, and predicted spectrograms."""
