"""Whether two items of a batch are the channels of one recording. benchmarks/stereo.py counts the errors."""

import numpy as np

from rephase.dsp.arrays import Array, loudest_span

_MOST_FRAMES, _MOST_ROWS, _EDGE_FRAMES = 256, 256, 4
_LEAST_LIKENESS, _LEAST_DEVIATIONS = 0.12, 6.0
_REGION_ROWS, _REGION_FRAMES, _MOST_REGIONS, _RANGE_DB = 32, 8, 128, 55  # the rows are cut into that many parts
_LEAST_SPREAD_DB, _MOST_DEFICIT = 3.0, 0.04  # of the regions' differences in level; the second is a share of the spread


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
