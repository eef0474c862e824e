"""Training examples: short recordings, as a task poses them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT
from rephase.errors import InputError
from rephase.lab.own.contract import arrays_of
from rephase.lab.tasks import posed_by
from rephase.networks.corpus import Corpus
from rephase.solvers.problem import Problem

_MOST_DRAWS = 100  # of one crop, since digital silence is drawn again


@dataclass(frozen=True)
class Crops:
    """`stft` is the config's, which a task with a preset replaces. `margin` frames are cut off at each end."""

    task: Any
    stft: STFT
    sr: int
    frames: int
    margin: int

    @property
    def size(self) -> int:
        return max(1, self.stft.n_samples(self.frames + 2 * self.margin))

    def sample(self) -> tuple[Problem, Array]:
        """Return the problem that the task makes of noise, and its true spectrogram."""
        rng = np.random.default_rng(0)
        noise = rng.normal(0, 0.1, (2, self.size)).astype("f4")
        return self._posed(noise[0], noise[1], rng)

    def draw(self, corpus: Corpus, rng: np.random.Generator) -> dict[str, Array]:
        """Return one crop's `arrays_of`, and its `target` (frequency, time)."""
        problem, target = self._posed(self._sound(corpus, rng), self._sound(corpus, rng), rng)
        arrays, kept = arrays_of(problem) | {"target": target}, slice(self.margin, target.shape[1] - self.margin)
        return {name: each if name == "bank" else each[..., kept] for name, each in arrays.items()}

    def _sound(self, corpus: Corpus, rng: np.random.Generator) -> Array:
        for _ in range(_MOST_DRAWS):
            if (sound := corpus.excerpt_inside(rng, self.size)).any():  # padding has no phase to learn
                return sound
        raise InputError("The training recordings are almost all silence.")

    def _posed(self, signal: Array, other: Array, rng: np.random.Generator) -> tuple[Problem, Array]:
        (problem, _, view), _ = posed_by(self.task, signal, self.sr, self.stft, rng, lambda: other)
        return problem, problem.stft.forward(view.signal if view else signal).astype(np.complex64)
