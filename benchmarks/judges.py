"""How far PESQ and OPS move for reasons that have nothing to do with the solver."""

from pathlib import Path

import numpy as np
from common import ours, parser, section
from thien import MODEL, THIEN

from rephase import STFT, metrics
from rephase.data.audio import read_audio
from rephase.data.folder import folder
from rephase.files import write_text
from rephase.lab.tasks import Denoising

STRAY_FILE = "speech/test/1455/1455-134435-0000.flac"
CUTS = (0, 16, 32, 48, 64)
GAINS = (1, 0.5, 0.1)


def pesq_when_trimmed(audio: Path) -> str:
    signal, sr = read_audio(audio / STRAY_FILE)
    solvers = {
        "GL": ours("gla"),
        "PGHI": ours("pghi"),
        "MLC": ours("mlc", model=MODEL),
        "MLC, shipped model": ours("mlc"),
    }
    rows = []
    for name, solver in solvers.items():
        sound = solver(abs(THIEN.forward(signal)), THIEN, len(signal))
        scores = [metrics.pesq(signal[cut:], sound[cut:], sr) for cut in CUTS]
        rows.append([name, f"{metrics.stoi(signal, sound, sr):.3f}", *(f"{each:.2f}" for each in scores)])
    title = f"{Path(STRAY_FILE).stem}: PESQ, by the samples cut from the start of both signals"
    return section(title, ["Method", "STOI", *map(str, CUTS)], rows)


def ops_by_level(audio: Path) -> str:
    stft, rows = STFT(1024), []
    for recording in folder(audio / "instruments/piano"):
        signal, sr = recording.load(44100, 2)
        problem, noise, _ = Denoising(10)(signal, sr, stft, np.random.default_rng(0))
        sound = stft.inverse(problem.magnitude * np.exp(1j * problem.observed), len(signal))
        scores = [metrics.ops(gain * signal, gain * sound, sr, gain * noise) for gain in GAINS]
        rows.append([recording.name, *(f"{each:.1f}" for each in scores)])
    return section("OPS of the Wiener filter at 10 dB", ["Note", *(f"Gain {gain}" for gain in GAINS)], rows)


def main() -> None:
    given = parser(__doc__).parse_args()
    write_text(given.out / "judges.md", "\n".join([pesq_when_trimmed(given.audio), ops_by_level(given.audio)]))


if __name__ == "__main__":
    main()
