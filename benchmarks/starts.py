"""`auto` where the shipped model's training does not reach: its best start at unusual STFTs, and reflected ends."""

from pathlib import Path

import numpy as np
from common import keywords, parser, section

import rephase
from rephase import STFT, metrics
from rephase.data.folder import folder
from rephase.dsp.arrays import Array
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


def starts_table(audio: Path) -> str:
    signals = [recording.load(max_seconds=2)[0] for recording in folder(audio / "speech/val")]
    rows = []
    for name, stft in SETTINGS.items():
        settings = {key: getattr(stft, key) for key in ("hop_length", "win_length", "window")}
        scores = np.zeros((len(signals), len(STARTS)))
        for row, signal in zip(scores, signals, strict=True):
            for index, start in enumerate(STARTS):
                estimate = rephase.reconstruct(abs(stft.forward(signal)), init=start, length=len(signal), **settings)
                row[index] = metrics.spectral_convergence(signal, estimate, stft=stft)
        rows.append([name, *(f"{mean:.1f}" for mean in scores.mean(axis=0))])
    return section("Mean spectral convergence (dB) of auto, by its start", ["STFT", *STARTS], rows)


def ends_table(audio: Path) -> str:
    clips, rows = [recording.load(16000, 2)[0][16000:] for recording in folder(audio / "speech/test")], []

    def score(signal: Array, stft: STFT) -> float:
        estimate = rephase.reconstruct(abs(stft.forward(signal)), **keywords(stft, len(signal)))
        return metrics.spectral_convergence(signal, estimate, stft=stft)

    for sizes in ((512, 128), (1024, 256), (400, 200)):
        stfts = STFT(*sizes), STFT(*sizes, pad_mode="reflect")
        means = [np.mean([score(clip, stft) for clip in clips]) for stft in stfts]
        rows.append(["{}/{}".format(*sizes), *(f"{mean:.1f}" for mean in means)])
    title = f"Mean spectral convergence (dB) of {len(clips)} one-second clips"
    return section(title, ["STFT", "Padded with zeros", "Reflected"], rows)


def main() -> None:
    given = parser(__doc__).parse_args()
    write_text(given.out / "starts.md", "\n".join(table(given.audio) for table in (starts_table, ends_table)))


if __name__ == "__main__":
    main()
