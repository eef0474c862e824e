"""Other tools' spectrogram conventions, as data: from sound to their arrays, and from those back to a problem."""
