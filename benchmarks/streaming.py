"""Streams beside the whole call: quality, verdicts and time."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from common import cell, distillmos, joined, keywords, machine, parser, predictions, section
from timing import interleaved, threads

import rephase
from rephase import STFT, metrics
from rephase.conventions.preset import load_preset
from rephase.data.degrade import blurred
from rephase.data.folder import folder
from rephase.dsp.arrays import Array
from rephase.files import write_text
from rephase.solvers.plan import collected_plans

SR, MEL_SR, MUSIC_SR, MEL_SECONDS, TIMED_SECONDS = 16000, 22050, 44100, 4, 20
SPEECH = STFT(512, 128)
LOOK_AHEADS, MEL_LOOK_AHEADS = (0, 1, 3), (0, 2, 4)
Run = Callable[[Callable[..., Any], Sequence[Any]], Array]


def streamed(array: Array, source: Any, length: int | None = None, **options: Any) -> tuple[Array, bool]:
    """Return the sound, and whether the stream ended up taking the frames as exact."""
    with collected_plans() as plans:
        live = rephase.Stream(source, **options)
        sound = np.concatenate([live.push(array), live.flush(length)])
    return sound, bool(plans) and plans[-1].verdict.is_exact


def magnitude_of(signal: Array, is_exact: bool) -> Array:
    magnitude = np.abs(SPEECH.forward(signal))
    return magnitude if is_exact else blurred(magnitude, 1, 0.7)


def score_linear(options: dict[str, Any] | None, is_exact: bool, signal: Array) -> tuple[float, ...]:
    magnitude = magnitude_of(signal, is_exact)
    if options is None:
        sound, verdict = rephase.reconstruct(magnitude, hop_length=128, length=len(signal)), is_exact
    else:
        sound, verdict = streamed(magnitude, SPEECH, len(signal), **options)
    return metrics.pesq(signal, sound, SR), metrics.spectral_convergence(signal, sound, SR, SPEECH), verdict == is_exact


def linear_table(audio: Path, split: str, run: Run) -> str:
    signals, rows = [each.load(SR)[0] for each in folder(audio / "speech" / split)], []
    methods: list[Any] = [{"method": "abdelmalek"}, {"method": "rtpghi", "look_ahead": 0}, {"method": "rtpghi"}]
    methods += [{"method": name, "look_ahead": n} for name in ("rtisi_la", "auto") for n in LOOK_AHEADS]
    for options in [*methods, None]:
        latency = rephase.Stream(SPEECH, **options).latency if options else None
        row = [options["method"], f"{1000 * latency / SR:.0f}"] if options and latency else ["The whole call", ""]
        exact, inexact = (run(partial(score_linear, options, is_exact), signals) for is_exact in (True, False))
        row += [f"{np.median(exact[:, 0]):.2f}", f"{np.median(exact[:, 1]):.1f}", f"{np.median(inexact[:, 0]):.2f}"]
        right = f"{exact[:, 2].sum() + inexact[:, 2].sum():.0f} of {2 * len(signals)}"
        rows.append([*row, right if options and options["method"] == "auto" else ""])
    header = ["Method", "Latency (ms)", "PESQ", "Spectral convergence (dB)", "PESQ, blurred", "Right verdicts"]
    return section(f"Medians of {len(signals)} speakers at 512/128", header, rows)


def score_half(stft: STFT, sr: int, options: dict[str, Any], signal: Array) -> tuple[float, ...]:
    """Return PESQ for speech, Zimtohrli, the spectral convergence, and the processor's milliseconds for a frame."""
    magnitude = np.abs(stft.forward(signal))
    with threads(1), collected_plans():
        live, started = rephase.Stream(stft, **options) if "look_ahead" in options else None, time.process_time()
        if live is None:
            sound = rephase.reconstruct(magnitude, **keywords(stft, len(signal)), **options)
        else:
            sound = np.concatenate([*map(live.push, magnitude.T), live.flush(len(signal))])
        spent = 1000 * (time.process_time() - started) / magnitude.shape[1]
    pesq = metrics.pesq(signal, sound, sr) if sr == SR else np.nan
    return pesq, metrics.zimtohrli(signal, sound, sr), metrics.spectral_convergence(signal, sound, sr, stft), spent


def half_table(audio: Path, split: str, run: Run) -> str:
    speech = [each.load(SR, MEL_SECONDS)[0] for each in folder(audio / "speech" / split)]
    pieces = folder(audio / ("extra/music/test" if split == "test" else "stereo/val"))
    music, rows = [each.load(MUSIC_SR, MEL_SECONDS)[0] for each in pieces], []
    methods: dict[str, Any] = {
        f"{n} ahead{name}": {"look_ahead": n, "n_iter": n_iter}
        for n in (0, 1)
        for name, n_iter in ((", `n_iter=4`", 4), ("", None))
    }
    methods |= {"The whole call, `n_iter=56`": {"n_iter": 56}, "The whole call": {}}
    for window in ("sqrt_hann", "hann"):
        for name, options in methods.items():
            if window == "hann" and options.get("n_iter") and options.get("look_ahead") != 0:  # the default there
                continue
            spoken = run(partial(score_half, STFT(512, 256, window=window), SR, options), speech)
            played = run(partial(score_half, STFT(2048, 1024, window=window), MUSIC_SR, options), music)
            means = [f"{mean:.{digits}f}" for mean, digits in zip(spoken.mean(axis=0)[:3], (2, 2, 1), strict=True)]
            of_music = f"{played[:, 1].mean():.2f} / {played[:, 2].mean():.1f}"
            rows.append([f"`{window}`", name, *means, f"{np.median(spoken[:, 3]):.2f}", of_music])
    header = ["Window", "Call", "PESQ", "Zimtohrli", "Spectral convergence (dB)", "A frame (ms)", "Music"]
    return section(f"Half overlap: means of {len(speech)} speakers and {len(music)} pieces of music", header, rows, 2)


def mel_sound(array: Array, preset: Any, look_ahead: int | None, length: int | None = None) -> tuple[Array, bool]:
    if look_ahead is not None:
        return streamed(array, preset, length, look_ahead=look_ahead)
    with collected_plans() as plans:
        return rephase.invert(array, preset, length=length), plans[0].verdict.is_exact


def score_exact_mel(look_ahead: int | None, signal: Array) -> tuple[float, ...]:
    sound, is_exact = mel_sound(rephase.spectrogram(signal, "hifigan"), "hifigan", look_ahead, len(signal))
    return metrics.pesq(signal, sound, MEL_SR), distillmos(sound, MEL_SR), is_exact


def score_prediction(look_ahead: int | None, case: tuple[Array, Path]) -> tuple[float, ...]:
    sound, is_exact = mel_sound(*case, look_ahead)
    return distillmos(sound, load_preset(case[1]).sr), not is_exact


def preset_table(audio: Path, split: str, run: Run) -> str:
    signals = [each.load(MEL_SR, MEL_SECONDS)[0] for each in folder(audio / "speech" / split)]
    settings = (*MEL_LOOK_AHEADS, None)
    found = [run(partial(score_exact_mel, each), signals) for each in settings]
    rows = [[f"exact hifigan, {len(signals)} speakers", *(cell(each[:, :2]) for each in found)]]
    right, count = np.array([each[:, -1].sum() for each in found]), len(signals)
    for name, cases in predictions(audio, split).items():
        found = [run(partial(score_prediction, each), cases) for each in settings]
        rows.append([f"{name}, {len(cases)} clips", *(f"{each[:, 0].mean():.2f}" for each in found)])
        right, count = right + [each[:, -1].sum() for each in found], count + len(cases)
    rows.append([f"Right verdicts, of {count}", *(f"{each:.0f}" for each in right)])
    header = ["Input", *(f"{each} ahead" for each in MEL_LOOK_AHEADS), "The whole call"]
    return section("Mean PESQ / Distill-MOS of exact mels, and Distill-MOS of real predictions", header, rows)


def push_times(array: Array, source: Any, look_ahead: int, times: list[float]) -> None:
    live = rephase.Stream(source, "auto", look_ahead=look_ahead)
    for frame in np.ascontiguousarray(array.T):
        started = time.perf_counter()
        live.push(frame)
        times.append(time.perf_counter() - started)


def time_table(audio: Path, split: str, run: Run) -> str:
    speech, rows = {sr: joined(audio / "speech" / split, TIMED_SECONDS, sr) for sr in (SR, MEL_SR)}, []
    mel = rephase.spectrogram(speech[MEL_SR], "hifigan")
    predicted = np.hstack([each for each, _ in predictions(audio, split)["matcha_kyrgyz"]])
    cases = [
        *(("exact, 512/128", magnitude_of(speech[SR], True), SPEECH, each) for each in LOOK_AHEADS),
        ("blurred, 512/128", magnitude_of(speech[SR], False), SPEECH, 1),
        *(("exact hifigan", mel, "hifigan", each) for each in (0, 4)),
        ("predicted hifigan", predicted, "hifigan", 4),
    ]
    for name, array, source, look_ahead in cases:
        is_linear, times = source is SPEECH, list[float]()
        whole = (
            partial(rephase.reconstruct, array, hop_length=128) if is_linear else partial(rephase.invert, array, source)
        )
        with threads(1), collected_plans():
            seconds = interleaved({"whole": whole, "stream": partial(push_times, array, source, look_ahead, times)}, 5)
        pushes = np.reshape(times, (6, -1))[1:]
        mean, hop = np.median(pushes.mean(axis=1)), 128 / SR if is_linear else 256 / MEL_SR
        figures = (f"{1000 * each:.2f}" for each in (mean, np.quantile(pushes, 0.999), hop))
        rows.append([name, look_ahead, f"{mean * array.shape[1] / seconds['whole']:.1f}", *figures])
    header = ["Input", "Look-ahead", "Times the whole call", "Mean push (ms)", "Slowest in 1,000 (ms)", "Hop (ms)"]
    return section("Single frames on one thread", header, rows, 2) + f"\nMeasured on {machine()}\n"


def main() -> None:
    tables = {"linear": linear_table, "half": half_table, "presets": preset_table, "time": time_table}
    arguments = parser(__doc__)
    arguments.add_argument("--split", choices=("test", "val"), default="test", help="tune on val only")
    arguments.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    arguments.add_argument("--workers", type=int, default=-1)
    given = arguments.parse_args()
    parallel = joblib.Parallel(given.workers)

    def run(score: Callable[..., Any], cases: Sequence[Any]) -> Array:
        return np.array(parallel(joblib.delayed(score)(each) for each in cases))

    for name in given.tables:
        write_text(given.out / f"streaming_{name}.md", tables[name](given.audio, given.split, run))


if __name__ == "__main__":
    main()
