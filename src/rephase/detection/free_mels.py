"""Candidates for a mel spectrogram that is no preset's: every combination of the usual values, and of others between.

They are scored on one grid (banks, timings, tails). Their sum is the chance that no preset is right.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from rephase.conventions.framing import Framing
from rephase.conventions.preset import SCALE_FIELDS, Preset, load_preset
from rephase.detection.evidence import MelEvidence
from rephase.detection.findings import Candidate, Fields
from rephase.detection.sizes import usual_hops
from rephase.detection.traits import window_width
from rephase.dsp.arrays import Array
from rephase.dsp.mel import band_corners
from rephase.dsp.windows import make_window
from rephase.errors import InputError

# How often people choose each value. `_OTHER` is the share of all those between them.
_RATES = {16000: 0.32, 22050: 0.3, 24000: 0.16, 32000: 0.05, 44100: 0.12, 48000: 0.05}
_UNKNOWN_RATES, _RESIZED_BANDS = {rate: share for rate, share in _RATES.items() if share > 0.1}, 128
_BANDS = {80: 0.35, 128: 0.27, 64: 0.12, 100: 0.07, 40: 0.06, 96: 0.03, 256: 0.03}
_LOWEST_HZ = {0: 0.55, 20: 0.09, 30: 0.04, 40: 0.08, 50: 0.07, 60: 0.03, 80: 0.06, 100: 0.03, 125: 0.03, 160: 0.01}
_HIGHEST_HZ = {np.inf: 0.5, 8000: 0.18, 7600: 0.08, 7500: 0.01, 4000: 0.01, 10000: 0.01, 12000: 0.02, 16000: 0.02}
_HTK, _UNUSUAL_NORM, _EMPHASIS, _POWER = 0.3, 0.12, 0.1, 0.45
_WINDOW_SAMPLES = {256: 0.03, 400: 0.05, 512: 0.17, 800: 0.03, 1024: 0.27, 1200: 0.01, 2048: 0.2, 4096: 0.03}
_WINDOW_MS = {20: 0.02, 25: 0.06, 32: 0.01, 40: 0.04, 50: 0.05, 64: 0.015, 80: 0.015, 100: 0.015}
_OTHER, _TOP_STEP, _SIZE_STEP = 0.15, 1.04, 1.03
_KEPT_BANKS, _KEPT_TAILS, _KEPT, _SAMPLED = 64, 12, 100, 200


def free_candidates(evidence: MelEvidence, known: Mapping[str, Any], layout: Fields) -> list[Candidate]:
    """Return the likeliest combinations, and a sample that stands for the others. `layout` has the view's fields."""
    rates = {known["sr"]: _RATES.get(known["sr"], 0.02)} if known.get("sr") else _UNKNOWN_RATES
    # Rows that were resized do not tell the number of bands, and it hardly matters then.
    count = known.get("n_mels") or layout.get("n_mels") or min(len(evidence.view.values), _RESIZED_BANDS)
    usualness = _BANDS.get(count, 0.005) if "n_mels" in layout else 1
    return [
        candidate.plus(math.log(share * usualness))
        for rate, share in rates.items()
        for candidate in _at_one_rate(evidence, known, layout | {"sr": rate, "n_mels": count})
    ]


def _at_one_rate(evidence: MelEvidence, known: Mapping[str, Any], fixed: Fields) -> list[Candidate]:
    rate, n_rows = fixed["sr"], len(evidence.view.values)
    banks, timings = _banks(evidence, known, rate), _timings(evidence, known, rate, fixed["n_mels"])
    if not (banks and timings):
        return []
    spacings = np.array([evidence.spacings(_centres(bank.fields, n_rows)) for bank in banks])
    seconds = np.array([timing.fields["width"] / rate for timing in timings])
    grid = np.add.outer([bank.score for bank in banks], [timing.score for timing in timings])
    for name, spacing in zip(("low_resolution", "high_resolution"), spacings.T, strict=True):
        grid += evidence.score(name, np.log(np.outer(spacing, seconds)))
    bank, timing = np.unravel_index(grid.argmax(), grid.shape)
    stated = {name: value for name, value in known.items() if name not in (*SCALE_FIELDS, *banks[0].fields)}

    def fields_of(*parts: Fields) -> Fields:
        return {name: value for part in (fixed, *parts, stated) for name, value in part.items() if name != "width"}

    tails = _tails(evidence, known, fields_of(banks[bank].fields, timings[timing].fields))
    if not tails:
        return []
    has_no_norm, is_htk = [tail.fields["norm"] is None for tail in tails], [bank.fields["htk"] for bank in banks]
    norms = np.log(np.where(np.equal.outer(is_htk, has_no_norm), 1 - _UNUSUAL_NORM, _UNUSUAL_NORM))
    scores = grid[..., None] + (norms + [tail.score for tail in tails])[:, None]
    return [
        Candidate(fields_of(banks[i].fields, timings[j].fields) | tails[k].fields, score)
        for (i, j, k), score in _representatives(scores)
    ]


def _representatives(scores: Array) -> list[tuple[tuple[Any, ...], float]]:
    """Return the highest log probabilities with their indices, and evenly drawn others that share the remainder."""
    shares = np.exp(scores.ravel() - scores.max())
    highest = np.argpartition(-shares, min(_KEPT, shares.size - 1))[:_KEPT]
    found = defaultdict(float, {int(index): float(shares[index]) for index in highest})
    shares[highest] = 0
    sums = shares.cumsum()
    for index in np.searchsorted(sums, (np.arange(_SAMPLED) + 0.5) / _SAMPLED * sums[-1]):
        found[int(index)] += sums[-1] / _SAMPLED
    top = float(scores.max())
    return [(np.unravel_index(i, scores.shape), top + math.log(share)) for i, share in found.items() if share > 1e-9]


def _centres(bank: Fields, n_rows: int) -> Array:
    return band_corners(n_rows, bank["fmin"], bank["fmax"], bank["htk"])[1:-1]


def _banks(evidence: MelEvidence, known: Mapping[str, Any], rate: float) -> list[Candidate]:
    """Return the likeliest ends and scales of the bands."""
    tops: dict[float, float] = defaultdict(float)
    for top, share in _HIGHEST_HZ.items():
        tops[float(min(top, rate / 2))] += share
    between = rate / 2 / _TOP_STEP ** np.arange(1, 36)
    tops |= {round(top, -1): _OTHER / len(between) for top in between.tolist() if round(top, -1) not in tops}
    options: dict[str, dict[Any, float]] = {"fmin": _LOWEST_HZ, "fmax": tops, "htk": {False: 1 - _HTK, True: _HTK}}
    known = {**known, "fmax": Preset(sr=rate, fmax=known["fmax"]).top_hz} if "fmax" in known else known
    choices = [({known[name]: 1.0} if name in known else shares).items() for name, shares in options.items()]
    rough = []
    for (low, a), (top, b), (is_htk, c) in itertools.product(*choices):
        centres = _centres(fields := {"fmin": low, "fmax": top, "htk": is_htk}, len(evidence.view.values))
        if centres[0] < centres[-1]:
            rough.append((Candidate(fields, math.log(a * b * c) + evidence.score_of_places(centres)), centres))
    rough = sorted(rough, key=lambda entry: -entry[0].score)[: 6 * _KEPT_BANKS]
    found = [candidate.plus(evidence.score_of_harmonics(centres)) for candidate, centres in rough]
    return sorted(found, key=lambda candidate: -candidate.score)[:_KEPT_BANKS]


def _timings(evidence: MelEvidence, known: Mapping[str, Any], rate: float, n_mels: int) -> list[Candidate]:
    """Return FFT sizes, windows and hops. Each also has its window's `width`."""
    lengths: dict[int, float] = defaultdict(float, _WINDOW_SAMPLES)
    for milliseconds, share in _WINDOW_MS.items():
        lengths[int(milliseconds * rate / 1000)] += share
    between = np.rint(0.008 * rate * _SIZE_STEP ** np.arange(0, 110, 2) / 2).astype(int) * 2
    lengths = dict.fromkeys(between.tolist(), _OTHER / 3 / len(between)) | lengths
    if known.get("n_fft"):
        lengths = {length: share for length, share in lengths.items() if known["n_fft"] / 4 <= length < known["n_fft"]}
        lengths[known["n_fft"]] = 3 * sum(lengths.values()) or 1.0
    window, found = known.get("window", "hann"), []
    stated = known.get("win_length") or (len(window) if isinstance(window, np.ndarray) else None)
    lengths = {stated: 1.0} if stated else lengths
    for length, share in lengths.items():
        width, share = window_width(make_window(window, length)), share / sum(lengths.values())
        n_fft = known.get("n_fft") or 1 << (length - 1).bit_length()
        if n_fft // 2 < n_mels:
            continue
        estimated = width / math.exp(evidence.view.estimate.numbers["overlap"][0])
        spacing = evidence.samples_per_column(rate)
        hops = {length // 4: 1.0} if evidence.is_stretched else usual_hops(known, length, estimated, spacing)
        for hop, chance in hops.items():
            score = math.log(share * chance) + evidence.score_of_hop(width, length, hop, rate)
            sizes = {"n_fft": n_fft, "win_length": length, "hop_length": hop}
            found.append(Candidate(sizes | {"width": width}, score))
    return sorted(found, key=lambda candidate: -candidate.score)[:400]


def _tails(evidence: MelEvidence, known: Mapping[str, Any], fields: Fields) -> list[Candidate]:
    """Return the likeliest powers, norms, pre-emphases and scales. They hardly depend on the bank or the timing."""
    found = []
    for power, norm, emphasis in itertools.product((1.0, 2.0), ("slaney", None), (0.0, 0.97)):
        own = {"power": power, "norm": norm, "preemphasis": emphasis}
        own |= {name: known[name] for name in own if name in known}
        try:
            framing = Framing.of(load_preset(fields | own))
        except InputError:  # it does not go with a stated field
            continue
        score = math.log((_POWER if power == 2 else 1 - _POWER) * (_EMPHASIS if emphasis else 1 - _EMPHASIS))
        score += evidence.score_of_gains(framing)
        found += [Candidate(own | scale.fields, score + scale.score) for scale in evidence.any_scales(framing)]
    return sorted((tail for tail in found if tail.score > -np.inf), key=lambda tail: -tail.score)[:_KEPT_TAILS]
