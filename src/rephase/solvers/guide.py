"""Another channel's estimate, whose phase a problem shares in the regions where the two are alike."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from rephase.dsp.arrays import Array

# Chosen on stereo/val and speech/val; benchmarks/stereo.py measures the image, and the harm to an item.
CONCENTRATION = 0.35  # of the pull toward the guide, as of a von Mises distribution
SWEEP_FACTOR = 3  # a start from the guide needs so many more sweeps to take on the channel's own detail
_REGION = 15, 9  # frames and bins
_LEAST_CORRELATION = 0.6  # of the two magnitudes' variation within a region


class Guide(NamedTuple):
    """`read` returns the complex estimate (time, frequency) of some frames. The problem's own are `frames`."""

    read: Callable[[range], Array]
    frames: range

    @classmethod
    def of(cls, blocks: Iterator[Array], n_frames: int) -> "Guide":
        """Take the blocks as they are needed. What lies before a read is dropped, so reads must go forward."""
        held, origin = list[Array](), 0

        def read(frames: range) -> Array:
            nonlocal origin
            while origin + sum(map(len, held)) <= frames[-1]:
                held.append(next(blocks))
            while origin + len(held[0]) <= frames[0]:
                origin += len(held.pop(0))
            whole = held[0] if len(held) == 1 else np.concatenate(held)
            return whole[frames[0] - origin : frames[-1] + 1 - origin : frames.step]

        return cls(read, range(n_frames))

    def phasors_for(self, magnitude: Array) -> Array:
        """Return unit phasors where this magnitude (time, frequency) is like the guide's, and else zeros."""
        from scipy.ndimage import uniform_filter

        estimate = self.read(self.frames)[:, : magnitude.shape[1]]
        theirs = np.abs(estimate)
        mean = partial(uniform_filter, size=_REGION, mode="nearest")
        own, other = magnitude - mean(magnitude), theirs - mean(theirs)
        spreads = np.sqrt(np.abs(mean(own * own))) * np.sqrt(np.abs(mean(other * other)))
        is_alike = (mean(own * other) > _LEAST_CORRELATION * spreads) & (theirs > 1e-20)
        return np.divide(estimate, theirs, out=np.zeros_like(estimate), where=is_alike)
