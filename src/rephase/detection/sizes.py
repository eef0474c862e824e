"""Candidates for a linear spectrogram's STFT. The estimator narrows them down, and a trial inversion picks one."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from rephase.conventions import regridding
from rephase.conventions.preset import Preset
from rephase.detection.findings import Candidate, Fields, best
from rephase.detection.traits import window_width
from rephase.detection.views import View, stated_axis
from rephase.dsp.arrays import Array, loudest_span
from rephase.dsp.stft import STFT, uncentred
from rephase.dsp.tiles import Tiling
from rephase.dsp.windows import make_window
from rephase.networks.predictors import load_models
from rephase.solvers.problem import Problem
from rephase.solvers.second_stage.confidence import MLConfidence

# How often people choose each size: as a share of the FFT or the window, in milliseconds, or in samples.
_WINDOW_SHARES = {1: 0.6, 1 / 2: 0.04, 3 / 4: 0.004, 1 / 4: 0.01}
_WINDOW_MS = {25: 0.12, 50: 0.06, 20: 0.03, 40: 0.03, 32: 0.02, 30: 0.015, 64: 0.01, 100: 0.005}
_WINDOW_SAMPLES = dict.fromkeys((200, 320, 400, 600, 800, 1000, 1100, 1200, 1600, 2400), 0.007)
_HOP_SHARES = {1 / 4: 0.36, 1 / 2: 0.18, 1 / 8: 0.07, 1 / 3: 0.015, 1 / 5: 0.01, 1 / 16: 0.01}
_HOP_SHARES |= dict.fromkeys((1 / 6, 1 / 10, 3 / 8, 2 / 5, 3 / 4, 7 / 8), 0.004)
_HOP_MS = {10: 0.14, 12.5: 0.04, 20: 0.03, 5: 0.02, 8: 0.01, 16: 0.01, 15: 0.005, 25: 0.005}
_HOP_SAMPLES = {2**k: 0.04 for k in range(4, 12)} | dict.fromkeys((80, 100, 120, 160, 200, 240, 300, 320), 0.007)
_FFT_SIZES = {2**k: 0.15 for k in range(7, 14)} | dict.fromkeys((320, 400, 640, 800, 960, 1200, 1600), 0.015)
_FFT_SIZES |= {510: 0.01, 1022: 0.005}  # which give a network 256 or 512 bins
_ANY_OTHER, _STEP = 0.0006, 0.02  # the chance of each size in a series with this ratio, less 1
_USUAL = 0.1  # the least chance of a hop that a faint ripple of cells suffices for
_VOICE_BIAS = 0.012  # how far an unusual voice moves every patch's estimate alike
_USUAL_RATES = (16000, 22050, 24000, 44100, 48000)
_OF_THE_ROWS = ("n_fft", "dropped_rows", "is_resized")
_DB_PER_NEPER_OF_HOP = 4.0  # by which the misfit of an inexact magnitude falls
_FITS_THE_DURATION, _FITS_CENTRED_FRAMES, _FITS_THE_ROWS = 5.5, 2.0, 5.0  # log odds
_TRIALS, _MORE_TRIALS, _TRIAL_BINS = 6, 6, 24_000
_ODDS_PER_DB, _USELESS_DB, _DECISIVE_DB = 1.2, -15, -22  # of the best trial's misfit. Checked on speech/val.


def size_candidates(view: View, known: Mapping[str, Any], n_samples: int | None) -> list[Candidate]:
    """Return STFTs by the estimator and by how usual they are. `n_samples` is the sound's, if the caller knows it.

    Besides a preset's fields, each says whether its rows are to be interpolated, and whether its frames are.
    """
    estimate, found = view.estimate, []
    spacing = n_samples / max(1, view.n_frames - 1) if n_samples else 0.0
    is_timed, axis = bool(spacing and "seconds" in known), stated_axis(known)
    band = 2 * (axis.top_hz - axis.fmin) / axis.sr if axis and axis.sr else 1  # the rows' share of the whole one
    for fft, fft_score in _fft_sizes(view, known) if axis is None else _fft_sizes_for_an_axis(view, known, axis):
        grid = 2 * (len(view.values) - 1) / band if fft["is_resized"] else fft["n_fft"]
        for window, length, window_score in _windows(view, known, fft, grid):
            width = _width(window, length)
            hops = usual_hops(known, length, width / math.exp(estimate.numbers["overlap"][0]), spacing)
            is_stretched = False
            if is_timed and n_samples:
                hops, is_stretched = _timed_hops(view, hops, length, n_samples, known.get("hop_length"))
            for hop, share in hops.items():
                score = fft_score + window_score + math.log(share)
                score -= estimate.distance("overlap", math.log(width / (spacing if is_stretched else hop)), _VOICE_BIAS)
                score += duration_score(view.n_frames, n_samples, length, hop) if n_samples and not is_stretched else 0
                fields = {"window": window, "win_length": length, "hop_length": hop, "is_stretched": is_stretched}
                found.append(Candidate(fft | fields, score))
    return sorted(found, key=lambda candidate: -candidate.score)


def _timed_hops(
    view: View, hops: dict[int, float], length: int, n_samples: int, stated: int | None
) -> tuple[dict[int, float], bool]:
    """Narrow the hops down for an array of a stated duration, and say whether it must be interpolated onto them."""

    def giving(*counts: int) -> dict[int, float]:
        return {hop: p for hop, p in hops.items() if any(duration_score(n, n_samples, length, hop) for n in counts)}

    if view.estimate.probability("resized_frames") <= 0.5 and (view.grid.has_frames or giving(view.n_frames)):
        return hops if view.grid.has_frames else giving(view.n_frames), False
    usual = {hop: p for hop, p in giving(*view.grid.frame_counts).items() if p > _USUAL and 2 * hop <= length}
    return {stated or max(usual, key=usual.__getitem__, default=length // 4): 1.0}, True


def duration_score(n_frames: int, n_samples: float, length: int, hop: int) -> float:
    """Return the log odds that a hop gains if a sound of this size has that many frames, with windows of `length`."""
    extra_frames = n_frames - 1 - n_samples / hop
    if not -1 - length / hop <= extra_frames <= 2 + n_frames / 100:
        return 0.0
    return _FITS_THE_DURATION + _FITS_CENTRED_FRAMES * (-1 <= extra_frames <= 0)


def _fft_sizes(view: View, known: Mapping[str, Any]) -> Iterator[tuple[Fields, float]]:
    n_rows, stated, choices = len(view.values), known.get("n_fft"), view.estimate.choices
    dropped = ["none"] if view.fields["two_sided"] else choices["dropped_rows"]
    fits = False
    for name in (name for name in dropped if known.get("dropped_rows", name) == name):
        n_bins = n_rows + sum(Preset(dropped_rows=name).n_dropped)
        n_fft = stated or max(2 * n_bins - 2, known.get("win_length") or 0)
        if n_fft // 2 + 1 == n_bins:
            fits, usualness = True, math.log(_FFT_SIZES.get(n_fft, _ANY_OTHER) / max(_FFT_SIZES.values())) / 2
            score = choices["resized_rows"]["no"] + choices["dropped_rows"][name] + usualness
            yield {"n_fft": n_fft, "dropped_rows": name, "is_resized": False}, score
    if not (fits and (stated or view.fields["two_sided"])):
        for n_fft, share in ({stated: 1.0} if stated else _FFT_SIZES).items():
            if n_fft >= (known.get("win_length") or 0) and n_fft // 2 + 1 != n_rows:
                fields = {"n_fft": n_fft, "dropped_rows": "none", "is_resized": True}
                yield fields, choices["resized_rows"]["yes"] + math.log(share) - 2 * ("seconds" not in known)


def _fft_sizes_for_an_axis(view: View, known: Mapping[str, Any], axis: Preset) -> Iterator[tuple[Fields, float]]:
    for n_fft, share in ({known["n_fft"]: 1.0} if known.get("n_fft") else _FFT_SIZES).items():
        if n_fft >= (known.get("win_length") or 0):
            is_resized = view.is_picture or not regridding.are_bins(axis, len(view.values), n_fft)
            score = 0.0 if is_resized else _FITS_THE_ROWS
            yield {"n_fft": n_fft, "dropped_rows": "none", "is_resized": is_resized}, score + math.log(share)


def _windows(view: View, known: Mapping[str, Any], fft: Fields, grid: float) -> list[tuple[Any, int, float]]:
    """Return the likeliest windows, each with its length and score. `grid` is the FFT size that the rows would have."""
    estimate, n_fft, found = view.estimate, fft["n_fft"], []
    kinds = {("tukey", 0.25) if name == "tukey" else name: score for name, score in estimate.choices["window"].items()}
    if isinstance(stated := known.get("window"), np.ndarray):
        return [(stated, len(stated), 0.0)]
    resolution = np.mean([estimate.numbers[name][0] for name in ("low_resolution", "high_resolution")])
    for window, kind_score in [(stated, 0.0)] if stated else kinds.items():
        lengths = _usual(known, n_fft, _WINDOW_SHARES, _WINDOW_MS, _WINDOW_SAMPLES)
        lengths[round(math.exp(resolution) * grid * n_fft / _width(window, n_fft))] += 3 * _ANY_OTHER
        if known.get("win_length") or fft["is_resized"]:
            lengths = {known.get("win_length") or n_fft: 1.0}
        for length in (length for length in lengths if 4 <= length <= n_fft):
            value = math.log(_width(window, length) / grid)
            distance = sum(
                estimate.distance(name, value, _VOICE_BIAS) for name in ("low_resolution", "high_resolution")
            )
            distance *= known.get("axis") != "log"  # its rows have no one spacing
            found.append((window, length, kind_score + math.log(lengths[length]) - distance / 2))
    return sorted(found, key=lambda entry: -entry[2])[:6]


def usual_hops(known: Mapping[str, Any], length: int, estimated: float, spacing: float) -> dict[int, float]:
    """Return the chance of each hop: the usual ones, those near an estimate, and those next to the columns' spacing."""
    if known.get("hop_length") or known.get("overlap"):
        return {known.get("hop_length") or max(1, int(length * (1 - known["overlap"]))): 1.0}
    hops = _usual(known, length, _HOP_SHARES, _HOP_MS, _HOP_SAMPLES)
    near = {round(estimated * (1 + _STEP) ** step) for step in range(-8, 9)}
    for hop in near | {math.floor(spacing), math.ceil(spacing)}:
        hops[hop] += _ANY_OTHER
    return {hop: share for hop, share in hops.items() if 1 <= hop <= 0.9 * length}


def _usual(
    known: Mapping[str, Any], size: int, shares: dict[Any, float], in_ms: dict[Any, float], in_samples: dict[int, float]
) -> dict[int, float]:
    """Return the chance of each number of samples: as a share of `size`, as a duration, or in its own right."""
    chances: dict[int, float] = defaultdict(float, in_samples)
    for share, chance in shares.items():
        chances[int(size * share)] += chance
    rates = [known["sr"]] if known.get("sr") else _USUAL_RATES
    for rate in rates:
        for milliseconds, chance in in_ms.items():
            chances[int(milliseconds * rate / 1000)] += chance / len(rates)
    return chances


def _width(window: Any, length: int) -> float:
    if isinstance(window, str | tuple):
        return length * _relative_width(window)
    return window_width(make_window(window, length))


@lru_cache(maxsize=32)
def _relative_width(window: Any) -> float:
    return window_width(make_window(window, 512)) / 512


def with_trials(candidates: list[Candidate], magnitude_for: Callable[[Fields], Array]) -> list[Candidate]:
    """Return the likeliest candidates, rescored by how well a quick inversion of the loudest frames fits each.

    The misfit has a sharp minimum at the true hop and window. `magnitude_for` gives it on a candidate's grid.
    """
    first = candidates[0]
    same = ("is_resized",) if first.fields["is_resized"] else _OF_THE_ROWS
    untried = [other for other in candidates if all(other.fields[name] == first.fields[name] for name in same)]
    untried = [candidate for candidate in untried if candidate.score > first.score - 12]
    if len(untried) == 1:
        return candidates
    tried, misfits = [untried.pop(0)], [_fair_misfit_db(magnitude_for(first.fields), first.fields)]

    def rescored() -> list[Candidate]:
        return [candidate.plus(score) for candidate, score in zip(tried, _scores(misfits), strict=True)]

    while untried and len(tried) < _TRIALS + _MORE_TRIALS:
        # After the likeliest, try the hops next to the best one so far: its own may be an unusual number.
        leader = best(rescored()).fields
        near = [index for index, candidate in enumerate(untried) if _is_next_to(candidate.fields, leader)]
        if len(tried) >= _TRIALS and not near:
            break
        tried.append(untried.pop(near[0] if len(tried) >= _TRIALS else 0))
        misfits.append(_fair_misfit_db(magnitude_for(tried[-1].fields), tried[-1].fields))
    return rescored()


def trial_scores(trials: list[tuple[Array, Fields]]) -> list[float]:
    """Return the log odds of each magnitude (frequency, time) under its STFT, by a quick inversion."""
    return _scores([_fair_misfit_db(*trial) for trial in trials])


def _scores(misfits: list[float]) -> list[float]:
    weight = _ODDS_PER_DB * float(np.interp(min(misfits), (_DECISIVE_DB, _USELESS_DB), (1, 0)))
    return [-weight * misfit for misfit in misfits]


def _is_next_to(fields: Fields, other: Fields) -> bool:
    is_same_window = fields["window"] is other["window"] and fields["win_length"] == other["win_length"]
    return is_same_window and abs(fields["hop_length"] / other["hop_length"] - 1) < 1.6 * _STEP


def _fair_misfit_db(magnitude: Array, fields: Fields) -> float:
    """Return the misfit, without what it gains from a longer hop: less overlap is easier to fit."""
    stft = STFT(fields["n_fft"], fields["hop_length"], fields["win_length"], fields["window"])
    return misfit_db(magnitude, stft) + _DB_PER_NEPER_OF_HOP * math.log(4 * stft.hop_length / window_width(stft.taps))


def misfit_db(magnitude: Array, stft: STFT, exponent: float = 0.5) -> float:
    """Return how far a quick inversion of the loudest frames is from the magnitude (frequency, time), to a power."""
    stft = uncentred(stft)
    size = int(np.clip(_TRIAL_BINS // len(magnitude), 32, 96))
    patch = magnitude[:, loudest_span((magnitude[::4] ** exponent).sum(axis=0), size)]
    problem = load_models().attach(Problem((patch / (patch.max() or 1)).astype(np.float32), stft))
    spectrum = MLConfidence(n_iter=24).phasors(problem) * problem.frames
    found = np.abs(Tiling(stft, problem.support, problem.frames).nearest_consistent(spectrum))
    found, given = (spectrum[4:-4, problem.frames.any(axis=0)] ** exponent for spectrum in (found, problem.frames))
    return float(20 * np.log10(np.linalg.norm(found - given) / (np.linalg.norm(given) + 1e-20) + 1e-10))
