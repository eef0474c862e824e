"""Noise in the upper part of a mel spectrogram's sound. Blocks are complex (time, frequency).

Wide bands hold no fine structure. The model gives a smooth magnitude and phase there, where real sound is mostly
noise. So each frame is turned by a random angle that varies slowly with frequency. That makes the frames
independent, and keeps the timing within each. The numbers here were chosen on the validation clips.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.ndimage import uniform_filter1d

from rephase.dsp.arrays import Array, unit
from rephase.solvers.problem import Problem

_DIFFUSED_FROM_HZ, _FADE_HZ = 4000, 500
_KNOT_HZ = 130  # between independent angles
_LIFT = 1.12  # the model estimates the median magnitude of noise, which is below its root mean square
_PARTIAL_HZ, _NOISE_CREST, _PARTIAL_CREST = 350, 1.12, 1.3  # root mean square over mean, within that width

_LEAST_TOP_HZ, _FILLED_RATIO = 7000, 1.4  # of a bank whose top is filled, and the fill's end over that top
_SOURCE_HZ, _FILL_DB = 1000, (-3, -9)  # the band that is repeated, and its level at both ends of the fill
_EDGE_HZ, _EDGE_DB = 700, (-7.5, -4.5)  # a top band this far below the next ones gets no fill, or all of it


def can_diffuse(problem: Problem) -> bool:
    return bool(_frequencies(problem)[_top(problem) - 1] > _DIFFUSED_FROM_HZ)


def diffused(problem: Problem, blocks: Iterable[Array]) -> Iterator[Array]:
    """Turn what is smooth above 4 kHz into noise, in place. Resolved partials stay."""
    fade = np.clip((_frequencies(problem) - _DIFFUSED_FROM_HZ) / _FADE_HZ + 0.5, 0, 1)
    band, rng = slice(int(fade.nonzero()[0][0]), _top(problem)), np.random.default_rng(problem.seed)
    for block in blocks:
        high = block[:, band]
        share = _noisiness(problem, high) * fade[band].astype(high.real.dtype)
        high *= np.sqrt(1 - share) + np.sqrt(share) * _LIFT * _turns(problem, high.shape, rng)
        yield block


def fill_share(problem: Problem, is_wanted: bool | None) -> float:
    """Return how much to fill above the bank's top, from 0 to 1. For None, a sound that fades below it gets less."""
    mel, hz, top = problem.mel, _frequencies(problem), _top(problem)
    assert mel is not None
    is_used, has_room = mel.bank.any(axis=1), top > 1 and hz[-1] - hz[top - 1] >= _KNOT_HZ
    if is_wanted is not None or not has_room or hz[top - 1] < _LEAST_TOP_HZ or is_used.sum() < 2:
        return float(bool(is_wanted and has_room))
    areas = mel.bank[is_used].sum(axis=1)
    centres, means = mel.bank[is_used] @ hz / areas, mel.spectrogram.mean(axis=1, dtype=float)[is_used] / areas
    nearby = means[:-1][centres[:-1] >= min(centres[-2], centres[-1] - _EDGE_HZ)]
    drop = 20 / mel.power * np.log10((means[-1] + 1e-300) / (nearby.mean() + 1e-300))
    return float(np.interp(drop, _EDGE_DB, (0, 1)))


def filled(problem: Problem, blocks: Iterable[Array], share: float) -> Iterator[Array]:
    """Continue the noise below the bank's top above it, in place."""
    hz, top, rng = _frequencies(problem), _top(problem), np.random.default_rng(problem.seed)
    width, count = min(top, max(1, round(_SOURCE_HZ / hz[1]))), min(len(hz), round(_FILLED_RATIO * top)) - top
    gains = share * 10 ** (np.interp(np.arange(count), (0, (_FILLED_RATIO - 1) * top), _FILL_DB) / 20)
    for block in blocks:
        source = block[:, top - width : top] * _noisiness(problem, block[:, top - width : top])
        copies = source[:, np.arange(count) % width] * gains.astype(source.real.dtype)
        block[:, top : top + count] += copies * _turns(problem, copies.shape, rng)
        yield block


def _turns(problem: Problem, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Draw the factors (time, frequency). Their size makes up for the power that independent frames lose in a sum."""
    places, taps = _frequencies(problem)[: shape[1]] / _KNOT_HZ, problem.stft.taps
    below, between = places.astype(int), (places % 1).astype(np.float32)
    knots = rng.standard_normal((shape[0], below[-1] + 2, 2), np.float32).view(np.complex64)[..., 0]
    kept = min(1.0, problem.stft.hop_length * float(np.sum(taps**4) / np.sum(taps**2) ** 2))
    return unit(knots[:, below] * (1 - between) + knots[:, below + 1] * between) * kept**-0.5


def _noisiness(problem: Problem, block: Array) -> Array:
    """Return 1 for each bin whose neighbourhood is as even as noise, falling to 0 around a partial."""
    magnitude, size = np.abs(block), max(3, round(_PARTIAL_HZ / _frequencies(problem)[1]))
    mean, power = (uniform_filter1d(each, size, axis=1) for each in (magnitude, magnitude**2))
    crest = np.sqrt(np.abs(power)) / (np.abs(mean) + 1e-20)
    return np.asarray(np.clip((_PARTIAL_CREST - crest) / (_PARTIAL_CREST - _NOISE_CREST), 0, 1))


def _frequencies(problem: Problem) -> Array:
    assert problem.sr is not None
    return np.fft.rfftfreq(problem.stft.n_fft, 1 / problem.sr)


def _top(problem: Problem) -> int:
    """Return the first bin above all bands."""
    assert problem.mel is not None
    return int(np.flatnonzero(problem.mel.bank.any(axis=0))[-1]) + 1
