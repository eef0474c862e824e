"""The convolutional networks' predictions, without torch."""

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.differences import PhaseDifferences
from rephase.dsp.stft import STFT
from rephase.dsp.tiles import Tiling
from rephase.networks.conv import features
from rephase.networks.conv.features import N_CONDITIONS, N_EXTRAS, N_INPUTS, N_OBSERVED_INPUTS
from rephase.networks.conv.streamed import (
    AUDIBLE_SHARE,
    Inputs,
    LiveNet,
    StreamedNet,
    as_differences,
    as_gain,
    loud_strips,
    window_strips,
)
from rephase.networks.model_file import ModelFile
from rephase.solvers.problem import LiveModel, LivePrediction, Problem, Restoration, Window

_AUTO_HOPS = 4  # as many as `auto` uses
_LOUD_HOPS = 3  # their outputs fill one vector, and after the iterations a fourth gains under 0.1 dB on speech/val
_LIVE_SHARE = 3e-3  # of the peak; a stream leaves quieter strips to PGHI


class ConvPredictor:
    def __init__(self, model: ModelFile) -> None:
        self._network = StreamedNet(model.architecture, model.weights)

    def check(self, stft: STFT, sr: float | None) -> None:
        """Any STFT and rate will do."""

    def __call__(self, problem: Problem) -> PhaseDifferences:
        return self._predict(problem, None, None)

    def multiply_adds(self, problem: Problem) -> int:
        return self._network.multiply_adds * problem.magnitude.size

    def on_loud_bins(self, problem: Problem, share: float) -> PhaseDifferences:
        """Predict only the bins above this share of the peak around them. The others get PGHI's steps."""
        return self._predict(problem, loud_strips(problem.frames, share), _LOUD_HOPS)

    def live_first_stage(self, stft: STFT, size: int) -> LiveModel:
        network = self._network.live((size, stft.n_bins), stft, features.conditions(stft), n_hops=_AUTO_HOPS)

        def predict(window: Window) -> LivePrediction:
            return LivePrediction(_on_window(network, window, stft, _LIVE_SHARE)[0], window.magnitude[-window.size :])

        return predict

    def _predict(self, problem: Problem, wanted: Array | None, n_hops: int | None) -> PhaseDifferences:
        magnitude, stft = problem.frames, problem.stft
        conditions, inputs = features.conditions(stft, problem.mel is not None), _inputs_of(magnitude, stft)
        planes, _ = self._network(magnitude.shape, stft, conditions, inputs, wanted=wanted, n_hops=n_hops)
        return as_differences(planes)


class PairPredictor(ConvPredictor):
    def __init__(self, model: ModelFile) -> None:
        self._network = StreamedNet(model.architecture["exact"], model.weights, "exact.")
        sizes = N_INPUTS + N_OBSERVED_INPUTS, N_CONDITIONS + 1, N_EXTRAS
        self._restorer = StreamedNet(model.architecture["restorer"], model.weights, "restorer.", *sizes)

    def restore(self, problem: Problem, observed: Array | None) -> Restoration:
        magnitude, stft = problem.frames, problem.stft
        if observed is not None:
            consistent = Tiling(stft, problem.support, magnitude).nearest_consistent(magnitude * observed)

        def inputs(frames: slice, out: Array) -> None:
            features.inputs(magnitude[frames], stft, out=out)
            if observed is not None:
                out[N_INPUTS:] = features.observed_inputs(magnitude[frames], observed[frames], consistent[frames], stft)

        conditions = features.restorer_conditions(stft, problem.mel is not None, observed is not None)
        n_inputs, wanted = (N_INPUTS, loud_strips(magnitude, AUDIBLE_SHARE)) if observed is None else (None, None)
        planes, (gain, _, x, y) = self._restorer(
            magnitude.shape, stft, conditions, inputs, n_inputs, wanted=wanted, n_hops=_AUTO_HOPS
        )
        return Restoration(
            as_differences(planes),
            as_gain(gain),
            None if observed is None else observed * (x + 1j * y) * np.sqrt(1 + x * x + y * y),
        )

    def restorer_multiply_adds(self, problem: Problem) -> int:
        return self._restorer.multiply_adds * problem.magnitude.size

    def live_restorer(self, stft: STFT, size: int) -> LiveModel:
        conditions = features.restorer_conditions(stft, False, False)
        network = self._restorer.live((size, stft.n_bins), stft, conditions, N_INPUTS, n_hops=_AUTO_HOPS)

        def predict(window: Window) -> LivePrediction:
            planes, extras = _on_window(network, window, stft, AUDIBLE_SHARE)
            return LivePrediction(planes, window.magnitude[-window.size :] * as_gain(extras[0]))

        return predict

    def expected_error(self, band: Array, stft: STFT, first_bin: int) -> Array:
        conditions, inputs = features.restorer_conditions(stft, False, False), _inputs_of(band, stft, first_bin)
        _, extras = self._restorer(band.shape, stft, conditions, inputs, N_INPUTS, n_hops=1)
        return np.asarray(features.LEAST_ERROR + np.exp(np.minimum(extras[1], 3) - 2))


def _inputs_of(magnitude: Array, stft: STFT, first_bin: int = 0) -> Inputs:
    return lambda frames, out: features.inputs(magnitude[frames], stft, first_bin, out)


def _on_window(network: LiveNet, window: Window, stft: STFT, share: float) -> tuple[Array, Array]:
    wanted = window_strips(window.magnitude[-window.size :], share)
    return network(_inputs_of(window.magnitude, stft), len(window.magnitude), wanted, window.passed)
