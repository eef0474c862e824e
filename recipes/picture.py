"""Draw the guide's figure, from generated speech. A test turns it back into sound."""

from pathlib import Path

import librosa
import librosa.display
import numpy as np
from matplotlib.figure import Figure

from rephase.data.generated import synthetic


def main() -> None:
    signal, sr = synthetic(count=1, seconds=3.0)[0].load()
    decibels = librosa.amplitude_to_db(np.abs(librosa.stft(signal, n_fft=512)), ref=np.max)
    axes = (figure := Figure((7.5, 3.4), layout="constrained")).subplots()
    shown = librosa.display.specshow(decibels, sr=sr, hop_length=128, x_axis="time", y_axis="linear", ax=axes)
    figure.colorbar(shown, format="%+2.0f dB")
    figure.savefig(Path(__file__).parents[1] / "docs/images/picture.png")


if __name__ == "__main__":
    main()
