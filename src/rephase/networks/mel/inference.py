"""The mel model's predictions, without torch."""

from collections.abc import Callable

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.differences import PhaseDifferences, bin_advance
from rephase.dsp.simd import WIDE
from rephase.dsp.stft import STFT
from rephase.dsp.waves import cos_and_sin
from rephase.errors import InputError
from rephase.networks.conv.streamed import (
    AUDIBLE_SHARE,
    Inputs,
    StreamedNet,
    as_differences,
    as_gain,
    loud_strips,
    window_strips,
)
from rephase.networks.mel import harmonics
from rephase.networks.mel.features import N_CONDITIONS, N_EXTRAS, N_INPUTS, Guess, Layout
from rephase.networks.model_file import ModelFile
from rephase.solvers.problem import LiveModel, LivePrediction, MelRestoration, Problem, Window

_SEAM = 4  # bins at the top of the low band that are left to the other network
Run = Callable[[int, Inputs], tuple[Array, Array]]  # gives the planes and the extras of band 0 or 1


class MelPredictor:
    def __init__(self, model: ModelFile) -> None:
        self._networks = [
            StreamedNet(model.architecture[name], model.weights, f"{name}.", N_INPUTS, N_CONDITIONS, N_EXTRAS)
            for name in ("low", "high")
        ]

    def check(self, stft: STFT, sr: float | None) -> None:
        """Any STFT and rate will do."""

    def __call__(self, problem: Problem) -> PhaseDifferences:
        planes, _, _ = self._predict(problem)
        return as_differences(np.pad(planes, [(0, 0)] * 3 + [(0, problem.stft.n_bins - planes.shape[-1])]))

    def restore_mel(self, problem: Problem) -> MelRestoration:
        planes, magnitude, logit = self._predict(problem)
        return MelRestoration(as_differences(planes), magnitude, logit)

    def multiply_adds(self, problem: Problem) -> int:
        layout = _layout_of(problem)
        widths = layout.n_low, (layout.high_band.stop - layout.high_band.start) * (layout.n_low < layout.n_bins)
        per_frame = sum(network.multiply_adds * width for network, width in zip(self._networks, widths, strict=True))
        return per_frame * problem.magnitude.shape[1]

    def _predict(self, problem: Problem) -> tuple[Array, Array, Array]:
        layout = _layout_of(problem)
        assert problem.mel is not None
        guess = layout.guess(problem.frames, problem.mel.relative_to(problem.magnitude))

        def run(index: int, inputs: Inputs) -> tuple[Array, Array]:
            band = layout.bands[index]
            shape, wanted = guess.magnitude[:, band].shape, loud_strips(guess.magnitude, AUDIBLE_SHARE, band)
            network = self._networks[index]
            planes, extras = network(shape, layout.stft, layout.conditions, inputs, None, band.start, wanted)
            return planes, _unjudged_where_skipped(extras, wanted)

        return _both_bands(layout, guess, run)

    def live_mel_model(self, stft: STFT, size: int, bank: Array, power: float, sr: float) -> LiveModel:
        layout = Layout(bank, power, stft, sr)
        networks = [
            network.live((size, band.stop - band.start), stft, layout.conditions, first_bin=band.start)
            for network, band in zip(self._networks, layout.bands, strict=True)
        ]

        def predict(window: Window) -> LivePrediction:
            assert window.mel is not None
            guess, latest = layout.guess(window.magnitude, window.mel), np.s_[..., -window.size :, :]
            # The context takes the first frame's results, of which only the pitch is used.
            rows = np.maximum(np.arange(window.size - len(window.mel), window.size), 0)

            def run(index: int, inputs: Inputs) -> tuple[Array, Array]:
                wanted = window_strips(guess.magnitude[latest][:, layout.bands[index]], AUDIBLE_SHARE)
                planes, extras = networks[index](inputs, len(guess.magnitude), wanted, window.passed)
                return planes[..., rows, :], _unjudged_where_skipped(extras, wanted)[..., rows, :]

            return LivePrediction(*(output[latest] for output in _both_bands(layout, guess, run)))

        return predict


def _layout_of(problem: Problem) -> Layout:
    if problem.mel is None or problem.sr is None:
        raise InputError("This model is for mel spectrograms of a known rate: use it with task=mel or a mel preset.")
    return Layout(problem.mel.bank, problem.mel.power, problem.stft, problem.sr)


def _both_bands(layout: Layout, guess: Guess, run: Run) -> tuple[Array, Array, Array]:
    """Return the planes, the corrected magnitude and the logit."""
    stft, band, n_low = layout.stft, layout.high_band, layout.n_low
    planes, extras = run(0, lambda part, out: layout.low_inputs(guess.frames(part), out))
    if n_low < layout.n_bins:
        angle, concentration = planes[0, 0] - bin_advance(stft)[:n_low].astype(np.float32), planes[1, 0]
        steps = harmonics.sure_steps(concentration * cos_and_sin(angle))
        pitch = harmonics.pitch(guess.magnitude[:, :n_low] * as_gain(extras[0]), steps, stft, layout.sr)
        high = run(1, lambda part, out: layout.high_inputs(guess.frames(part), band, pitch.frames(part), out))
        planes, extras = (
            np.concatenate([below[..., :-_SEAM], above[..., n_low - _SEAM - band.start :]], axis=-1)
            for below, above in zip((planes, extras), high, strict=True)
        )
    return planes, guess.magnitude * as_gain(extras[0]), extras[1]


def _unjudged_where_skipped(extras: Array, wanted: Array) -> Array:
    np.copyto(extras[1], np.nan, where=(~wanted).repeat(WIDE, axis=1)[:, : extras.shape[2]])
    return extras
