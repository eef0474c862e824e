"""The mel model's predictions, without torch."""

from collections.abc import Callable

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.differences import PhaseDifferences, bin_advance
from rephase.dsp.simd import WIDE
from rephase.dsp.stft import STFT
from rephase.errors import InputError
from rephase.networks.conv.streamed import StreamedNet, as_differences, as_gain, audible_strips
from rephase.networks.mel import harmonics
from rephase.networks.mel.features import N_CONDITIONS, N_EXTRAS, N_INPUTS, Guess, Layout
from rephase.networks.model_file import ModelFile
from rephase.solvers.models import MelRestoration
from rephase.solvers.problem import Problem

_SEAM = 4  # bins at the top of the low band that are left to the other network


class MelPredictor:
    def __init__(self, model: ModelFile) -> None:
        self._low, self._high = (
            StreamedNet(model.architecture[name], model.weights, f"{name}.", N_INPUTS, N_CONDITIONS, N_EXTRAS)
            for name in ("low", "high")
        )

    def check(self, stft: STFT, sr: float | None) -> None:
        """Any STFT and rate will do."""

    def __call__(self, problem: Problem) -> PhaseDifferences:
        planes, _, _ = self._predict(problem)
        return as_differences(np.pad(planes, [(0, 0)] * 3 + [(0, problem.stft.n_bins - planes.shape[-1])]))

    def restore_mel(self, problem: Problem) -> MelRestoration:
        planes, magnitude, logit = self._predict(problem)
        return MelRestoration(as_differences(planes), magnitude, logit)

    def _predict(self, problem: Problem) -> tuple[Array, Array, Array]:
        if problem.mel is None or problem.sr is None:
            raise InputError(
                "This model is for mel spectrograms of a known rate: use it with task=mel or a mel preset."
            )
        layout = Layout(problem.mel.bank, problem.mel.power, problem.stft, problem.sr)
        guess = layout.guess(problem.frames, problem.mel.relative_to(problem.magnitude))
        found = _run(
            self._low, layout, guess, slice(0, layout.n_low), lambda part: layout.low_inputs(guess.frames(part))
        )
        planes, (gain, logit) = self._with_high_band(layout, guess, *found) if layout.n_low < layout.n_bins else found
        return planes, guess.magnitude * as_gain(gain), logit

    def _with_high_band(self, layout: Layout, guess: Guess, planes: Array, extras: Array) -> tuple[Array, Array]:
        stft, band, n_low = layout.stft, layout.high_band, layout.n_low
        angle, concentration = planes[0, 0] - bin_advance(stft)[:n_low].astype(np.float32), planes[1, 0]
        steps = harmonics.sure_steps(concentration * np.stack([np.cos(angle), np.sin(angle)]))
        pitch = harmonics.pitch(guess.magnitude[:, :n_low] * as_gain(extras[0]), steps, stft, layout.sr)

        def inputs(part: slice) -> Array:
            return layout.high_inputs(guess.frames(part), band, pitch.frames(part))

        high = _run(self._high, layout, guess, band, inputs)
        planes, extras = (
            np.concatenate([below[..., :-_SEAM], above[..., n_low - _SEAM - band.start :]], axis=-1)
            for below, above in zip((planes, extras), high, strict=True)
        )
        return planes, extras


def _run(
    network: StreamedNet, layout: Layout, guess: Guess, band: slice, inputs: Callable[[slice], Array]
) -> tuple[Array, Array]:
    """Run a network on the audible parts of its band. Return its planes, and its log gain and logit."""
    shape, wanted = guess.magnitude[:, band].shape, audible_strips(guess.magnitude, band)
    planes, extras = network(shape, layout.stft, layout.conditions, inputs, first_bin=band.start, wanted=wanted)
    extras[1, ~wanted.repeat(WIDE, axis=1)[:, : shape[1]]] = np.nan
    return planes, extras
