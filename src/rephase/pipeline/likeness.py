"""Whether two items of a batch are the channels of one recording. benchmarks/stereo.py counts the errors."""

from itertools import pairwise

import numpy as np

from rephase.dsp.arrays import Array, loudest_span
from rephase.dsp.stft import STFT
from rephase.dsp.stretch import Stretch

_MOST_FRAMES, _MOST_ROWS, _EDGE_FRAMES = 256, 256, 4
_LEAST_LIKENESS, _LEAST_DEVIATIONS = 0.12, 6.0
_REGION_ROWS, _REGION_FRAMES, _MOST_REGIONS, _RANGE_DB = 32, 8, 128, 55  # the rows are cut into that many parts
_LEAST_SPREAD_DB, _MOST_DEFICIT = 3.0, 0.04  # of the regions' differences in level; the second is a share of the spread
# benchmarks/stretch.py counts the errors of these. Unrelated sounds have an agreement of 1.
_LEAST_COHERENCE, _LEAST_AGREEMENT = 0.3, 1.4
_MOST_CHANNELS, _COHERENCE_FRAMES = 8, 64


def likeness(one: Array, other: Array, power: float = 1.0) -> float | None:
    """Return the correlation of two spectrograms' fine structure, if it shows them to be one recording.

    Both are (frequency, time), of magnitudes or of mel bands with this `power`. What two takes of the same words or
    notes share, their levels over time and over frequency, is taken out.
    """
    n_rows, n_frames = one.shape
    if n_frames < 4 * _EDGE_FRAMES or n_rows < 4:
        return None
    parts = [rows[:_MOST_ROWS, _EDGE_FRAMES:-_EDGE_FRAMES] for rows in (one, other)]
    frames = loudest_span(
        np.minimum(*(np.sqrt(part[:: 1 + len(part) // 32].sum(axis=0)) for part in parts)), _MOST_FRAMES
    )
    parts = [part[:, frames] for part in parts]
    if not all(part.any() for part in parts):
        return None
    roots = [(part / part.max()).astype(np.float32) ** 0.3 for part in parts]
    details = [np.diff(part[:, 2:] - part[:, :-2], 2, axis=0) for part in roots]
    products, scale = details[0] * details[1], np.prod([np.linalg.norm(part) for part in details])
    # A few tones or clicks can agree by chance, so the sum must also stand out from its own largest terms.
    is_sure = products.sum() > max(_LEAST_LIKENESS * scale, _LEAST_DEVIATIONS * np.linalg.norm(products), 1e-3)
    return float(products.sum() / scale) if is_sure and not _one_holds_the_other(one, other, power) else None


def _one_holds_the_other(one: Array, other: Array, power: float) -> bool:
    """Whether one is in places much louder than the other, in others equal to it, and nowhere quieter.

    So a mixture is to its source, a noisy sound to a clean one, and a wide band to a narrow one. Channels
    differ both ways.
    """
    rows = np.unique(np.linspace(0, len(one), _REGION_ROWS, endpoint=False).astype(int))
    starts = np.arange(0, one.shape[1] - _REGION_FRAMES + 1, _REGION_FRAMES)
    frames = starts[:: -(-len(starts) // _MOST_REGIONS), None] + np.arange(_REGION_FRAMES)
    parts = np.stack([one[:, frames], other[:, frames]]).astype(float)
    energies = np.add.reduceat(((parts / (parts.max() or 1)) ** (2 / power)).sum(axis=-1), rows, axis=1).reshape(2, -1)
    levels = 10 * np.log10(energies / (energies.max() or 1) + 1e-6)
    weights = energies.max(axis=0) ** 0.25 * (levels.max(axis=0) > -_RANGE_DB) + 1e-30
    ends = np.quantile(levels[0] - levels[1], (0.03, 0.97), weights=weights, method="inverted_cdf")
    return bool(np.ptp(ends) > _LEAST_SPREAD_DB and np.abs(ends).min() < _MOST_DEFICIT * np.ptp(ends))


def coherent_channels(rows: Array, stft: STFT) -> list[list[int]]:
    """Divide signals (rows, samples) into groups that share a sound: at some frequencies, their phases keep a relation.

    Weighed by magnitude, that shows a few loud tones. By the phases alone, it shows a quiet sound among loud others.
    """
    count, size = rows.shape
    if not 1 < count <= _MOST_CHANNELS:
        return [[row] for row in range(count)]
    bounds = np.linspace(0, size, np.clip(size // stft.n_fft, 1, _COHERENCE_FRAMES) + 1).astype(int)
    parts = ((start, rows[:, start : max(start + 1, stop - stft.n_fft)]) for start, stop in pairwise(bounds))
    centres = np.array([start + np.abs(part).sum(axis=0).argmax() for start, part in parts])  # frames do not overlap
    centres = np.clip(centres, stft.n_fft // 2, size - stft.n_fft // 2 - 1) if size > stft.n_fft else centres
    spectra = Stretch(rows, 1.0).spectra(stft, centres).transpose(2, 0, 1)
    magnitude = np.abs(spectra)
    phasors, sounds = spectra / np.maximum(magnitude, 1e-20), (magnitude > 1e-20).astype(np.float32)
    shared, agreement, chance = (np.abs(values @ values.conj().mT) for values in (spectra, phasors, sounds))
    levels = np.sqrt(np.diag(shared.sum(axis=0)))
    is_linked = shared.sum(axis=0) > _LEAST_COHERENCE * np.outer(levels, levels)
    is_linked |= np.square(agreement).sum(axis=0) > _LEAST_AGREEMENT * chance.sum(axis=0)
    is_linked = np.linalg.matrix_power(is_linked | is_linked.T | np.eye(count, dtype=bool), count)
    return sorted(map(list, {tuple(np.flatnonzero(row).tolist()) for row in is_linked}))
