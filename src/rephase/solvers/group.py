"""Problems that are solved together: the channels of a recording, or the sources of a mixture."""

from dataclasses import dataclass, replace

import numpy as np

from rephase.dsp.arrays import Array, loudest_span
from rephase.solvers.problem import Problem

_MOST_FRAMES, _MOST_ROWS, _EDGE_FRAMES = 256, 256, 4
_LEAST_LIKENESS, _LEAST_DEVIATIONS = 0.12, 6.0  # benchmarks/stereo.py counts the errors that these give


@dataclass(frozen=True)
class Group:
    """Problems of one shape and STFT.

    With a `mixture` (samples,) they are the sources that add up to it. Otherwise they are channels: by the caller's
    word, or by the `likeness` of their magnitudes.
    """

    problems: tuple[Problem, ...]
    mixture: Array | None = None
    likeness: float | None = None

    @property
    def shares_a_phase(self) -> bool:
        """Whether these are channels with nothing of their own to tell their phases apart."""
        first = self.problems[0]
        return self.mixture is None and first.observed is None and callable(first.first_stage)

    def downmix(self) -> Problem:
        """Return the problem of the channels' mean power, which no cancellation between them has touched."""
        first, peak = self.problems[0], max(each.peak for each in self.problems)
        if first.mel is not None:
            mel = first.mel._replace(
                spectrogram=np.mean([each.mel.spectrogram for each in self.problems if each.mel], 0)
            )
            return replace(first, magnitude=mel.first_guess(), mel=mel)
        magnitude = np.zeros_like(first.magnitude)
        for each in self.problems:
            for frames in (np.s_[:, start : start + 1024] for start in range(0, magnitude.shape[1], 1024)):
                magnitude[frames] += np.square(each.magnitude[frames] / peak)
        np.sqrt(magnitude, out=magnitude)
        magnitude *= peak / len(self.problems) ** 0.5
        return replace(first, magnitude=magnitude)


def likeness(one: Array, other: Array) -> float | None:
    """Return the correlation of two spectrograms' fine structure, if it shows them to be one recording.

    Both are (frequency, time), of magnitudes or mel bands. What two takes of the same words or notes share, their
    levels over time and over frequency, is taken out.
    """
    n_rows, n_frames = one.shape
    if n_frames < 4 * _EDGE_FRAMES or n_rows < 4:
        return None
    parts = [each[:_MOST_ROWS, _EDGE_FRAMES:-_EDGE_FRAMES] for each in (one, other)]
    frames = loudest_span(
        np.minimum(*(np.sqrt(each[:: 1 + len(each) // 32].sum(axis=0)) for each in parts)), _MOST_FRAMES
    )
    parts = [each[:, frames] for each in parts]
    if not all(each.any() for each in parts):
        return None
    roots = [(each / each.max()).astype(np.float32) ** 0.3 for each in parts]
    details = [np.diff(each[:, 2:] - each[:, :-2], 2, axis=0) for each in roots]
    products, scale = details[0] * details[1], np.prod([np.linalg.norm(each) for each in details])
    # A few tones or clicks can agree by chance, so the sum must also stand out from its own largest terms.
    is_sure = products.sum() > max(_LEAST_LIKENESS * scale, _LEAST_DEVIATIONS * np.linalg.norm(products), 1e-3)
    return float(products.sum() / scale) if is_sure else None
