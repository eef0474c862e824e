"""Which start serves `auto` best at settings outside the shipped model's training, on the validation speakers."""

import numpy as np
from common import parser, section

import rephase
from rephase import STFT, metrics
from rephase.data.folder import folder
from rephase.files import write_text

STARTS = ("ml_confidence", "pghi", "random")
SETTINGS = {
    "32/8": STFT(32, 8),
    "128/32": STFT(128, 32),
    "8192/2048": STFT(8192, 2048),
    "512/384": STFT(512, 384),
    "512/320": STFT(512, 320),
    "512/32": STFT(512, 32),
    "512/16": STFT(512, 16),
    "window 256, hop 64, FFT 1024": STFT(1024, 64, 256),
    "window 256, hop 64, FFT 2048": STFT(2048, 64, 256),
    "rectangular 512/128": STFT(512, 128, window="boxcar"),
    "Tukey 512/128": STFT(512, 128, window=("tukey", 0.25)),
    "Hamming 512/512": STFT(512, 512, window="hamming"),
}


def main() -> None:
    given = parser(__doc__).parse_args()
    signals = [recording.load(max_seconds=2)[0] for recording in folder(given.audio / "speech/val")]
    rows = []
    for name, stft in SETTINGS.items():
        settings = {key: getattr(stft, key) for key in ("hop_length", "win_length", "window")}
        scores = np.zeros((len(signals), len(STARTS)))
        for row, signal in zip(scores, signals, strict=True):
            for index, start in enumerate(STARTS):
                estimate = rephase.reconstruct(abs(stft.forward(signal)), init=start, length=len(signal), **settings)
                row[index] = metrics.spectral_convergence(signal, estimate, stft=stft)
        rows.append([name, *(f"{mean:.1f}" for mean in scores.mean(axis=0))])
    title = "Mean spectral convergence (dB) of auto, by its start"
    write_text(given.out / "starts.md", section(title, ["STFT", *STARTS], rows))


if __name__ == "__main__":
    main()
