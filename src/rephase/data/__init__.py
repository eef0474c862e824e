"""Audio and spectrogram files, corpora, and generated signals. A dataset returns a list of `Recording`."""

from rephase.data.recording import Recording

__all__ = ["Recording"]
