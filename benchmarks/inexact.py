"""How `reconstruct` sounds on magnitudes that no signal has, alone and with an observed phase."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import joblib
import numpy as np
from common import cell, keywords, ours, parser, section
from verdict_cases import enhanced

import rephase
from rephase import STFT, metrics
from rephase.data.degrade import white_noise
from rephase.data.folder import folder
from rephase.dsp.arrays import Array
from rephase.files import write_text
from rephase.lab.tasks import Degraded

SR, SECONDS, SNR = 16000, 4, 5
SETTINGS = {"1024/256": STFT(1024, 256), "512/128": STFT(512, 128)}
DAMAGES = {"none": Degraded("blur", 0), **{kind: Degraded(kind) for kind in ("blur", "noise", "low_rank")}}
JUDGES = {  # by their agreement with listeners
    "MCD (ESPnet's) ↓": metrics.mcd_espnet,
    "M-STFT ↓": metrics.mstft,
    "ViSQOL ↑": metrics.visqol,
    "Zimtohrli ↑": metrics.zimtohrli,
    "Distill-MOS ↑": metrics.distillmos,
    "PESQ ↑": metrics.pesq,
}
BASELINE = "Griffin-Lim, 32 iterations"
METHODS = {BASELINE: ours("griffinlim"), "auto": ours("auto")}
Masked = tuple[Array, Array, Array, STFT]  # the clean signal, a magnitude, and the noisy phase


def score_damaged(method: str, kind: str, setting: str, signal: Array, seed: int) -> list[float]:
    stft = SETTINGS[setting]
    magnitude = DAMAGES[kind](signal, SR, stft, np.random.default_rng(seed)).problem.magnitude
    estimate = METHODS[method](magnitude, stft, len(signal))
    return [judge(signal, estimate, SR) for judge in JUDGES.values()]


def score_masked(signal: Array, magnitude: Array, observed: Array, stft: STFT) -> list[tuple[float, float]]:
    kept = stft.inverse(magnitude * np.exp(1j * observed), len(signal))
    weighed = rephase.reconstruct(magnitude, observed=observed, **keywords(stft, len(signal)))
    return [
        (metrics.pesq(signal, each, SR), 20 * np.log10(np.linalg.norm(signal) / np.linalg.norm(signal - each)))
        for each in (kept, weighed)
    ]


def ratio_masked(signals: list[Array], noises: list[Array], stft: STFT) -> Iterator[Masked]:
    for signal, sound in zip(signals, itertools.cycle(noises)):
        noise = np.resize(sound, len(signal))
        noise *= np.linalg.norm(signal) / np.linalg.norm(noise) * 10 ** (-SNR / 20)
        clean, interference = stft.forward(signal), stft.forward(noise)
        mask = np.abs(clean) / (np.hypot(np.abs(clean), np.abs(interference)) + 1e-12)
        yield signal, np.abs(clean + interference) * mask, np.angle(clean + interference), stft


def masked_table(audio: Path, split: str, signals: list[Array], parallel: joblib.Parallel) -> str:
    sounds = folder(audio / "extra/sounds" / ("test" if split == "test" else "train"))
    noises = {
        "white noise": [white_noise(x, 0, np.random.default_rng(i)) for i, x in enumerate(signals)],
        "everyday sounds": [each.load(SR, SECONDS)[0] for each in sounds[:: max(1, len(sounds) // len(signals))]],
    }
    cases = {("A real enhancer's", "512/128"): ((*clip, SETTINGS["512/128"]) for _, *clip in enhanced(audio, split))}
    for (name, noise), (setting, stft) in itertools.product(noises.items(), SETTINGS.items()):
        cases[f"Oracle ratio mask, {name} at {SNR} dB", setting] = ratio_masked(signals, noise, stft)
    rows = []
    for keys, clips in cases.items():
        scores = np.array(parallel(joblib.delayed(score_masked)(*clip) for clip in clips))
        rows.append([*keys, cell(scores[:, 0]), cell(scores[:, 1])])
    header = ["Magnitude", "STFT", "Keeping the noisy phase", "auto, given that phase"]
    return section("Masked magnitudes: mean PESQ / SNR (dB)", header, rows, n_keys=2)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--split", choices=("test", "val"), default="test", help="tune on val only")
    arguments.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    arguments.add_argument("--workers", type=int, default=-1)
    given = arguments.parse_args()
    memory, parallel = joblib.Memory(given.out / "cache", verbose=0), joblib.Parallel(given.workers)
    signals = [recording.load(SR, SECONDS)[0] for recording in folder(given.audio / "speech" / given.split)]

    rows = []
    for setting, kind, method in itertools.product(SETTINGS, DAMAGES, given.methods):
        score = joblib.delayed(memory.cache(score_damaged) if method == BASELINE else score_damaged)
        means = np.mean(parallel(score(method, kind, setting, x, i) for i, x in enumerate(signals)), axis=0)
        rows.append([setting, kind, method, *(f"{mean:.2f}" for mean in means)])
    title = f"Damaged magnitudes of {len(signals)} speakers: means"
    text = [section(title, ["STFT", "Damage", "Method", *JUDGES], rows, n_keys=3)]
    if "auto" in given.methods:
        text.append(masked_table(given.audio, given.split, signals, parallel))
    write_text(given.out / "inexact.md", "\n".join(text))


if __name__ == "__main__":
    main()
