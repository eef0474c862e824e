"""The test of an axis by a sound's harmonics. Only under the right one do they lie at multiples of one pitch."""

import numpy as np

from rephase.detection.curves import Curve
from rephase.dsp.arrays import Array

_PITCHES_HZ = np.geomspace(70, 700, 300, dtype=np.float32)[:, None]
_ROWS, _FRAMES, _MOST_FRAMES = 0.62, 96, 1000  # the share of the rows, from the lowest, and the frames that count
_PITCH_ROWS = 0.35  # the share whose peaks and dips choose those frames


class Harmonics:
    """The peaks and dips in the low rows of values (frequency, time), in the loud frames where they are strongest."""

    def __init__(self, values: Array, curve: Curve) -> None:
        from scipy.ndimage import gaussian_filter1d

        n_rows, step = len(values), 1 + values.shape[1] // _MOST_FRAMES
        low = curve.logarithm(values[: round(_ROWS * n_rows), ::step].astype(float))
        identity = np.eye(len(low), dtype=np.float32)
        self._detail_of = identity - gaussian_filter1d(identity, n_rows / 40, axis=0, mode="nearest")
        detail, levels = self._detail_of @ (low - low.mean()), low.mean(axis=0)
        strengths = np.linalg.norm(detail[: round(_PITCH_ROWS * n_rows)], axis=0) * (levels >= np.median(levels))
        detail = detail[:, np.argsort(-strengths)[: min(_FRAMES, -(-len(levels) // 2))]]
        self._detail = (detail / (np.linalg.norm(detail, axis=0) + 1e-30)).astype(np.float32)

    def fit(self, hertz: Array) -> float:
        """Return the mean log likelihood ratio of a row, if the rows have these frequencies and a frame one pitch."""
        spacing, hertz = (row[: len(self._detail)].astype(np.float32) for row in (np.gradient(hertz), hertz))
        # A band evens out the harmonics that are closer than its width.
        depths = np.sinc(np.minimum(spacing / _PITCHES_HZ, 1)) ** 2
        combs = (np.cos(np.float32(2 * np.pi) * hertz / _PITCHES_HZ) * depths) @ self._detail_of.T
        correlations = (combs @ self._detail / (np.linalg.norm(combs, axis=1, keepdims=True) + 1e-9)).max(axis=0)
        return float(np.mean(-np.log1p(-0.98 * np.square(correlations)) / 2))
