"""The tail network's decisions, without torch."""

from collections.abc import Mapping

import numpy as np

from rephase.dsp.arrays import Array, complex_type
from rephase.dsp.differences import PhaseDifferences, phase_differences
from rephase.dsp.products import ROW_MULTIPLE
from rephase.dsp.simd import WIDE
from rephase.dsp.stft import STFT
from rephase.errors import InputError
from rephase.networks.model_file import ModelFile
from rephase.networks.tail import kernels
from rephase.networks.tail.features import N_HOPS, OpenFrame
from rephase.networks.tail.stages import SUMS, decide, layer_shapes
from rephase.networks.tail.windows import Windows, window_power
from rephase.solvers.problem import Problem, TailModel


class TailPredictor:
    def __init__(self, model: ModelFile) -> None:
        channels, self._stages = model.architecture["channels"], model.architecture["stages"]
        shapes = layer_shapes(channels, self._stages)
        self._layers: Mapping[str, Array] = {name: model.weights[f"layers.{name}"][0].astype("f4") for name in shapes}
        # The kernels check no bounds, so a damaged file must not get that far.
        dilations = [dilation for stage in self._stages for dilation in stage]
        is_sane = self._stages and channels % WIDE == 0 and all(type(each) is int and each > 0 for each in dilations)
        if not is_sane or {name: layer.shape for name, layer in self._layers.items()} != shapes:
            raise ValueError("its weights do not fit its architecture")

    def check(self, stft: STFT, sr: float | None) -> None:
        if window_power(stft) is None:
            raise InputError(
                "A tail model needs half overlap, and a Hann or square-root Hann window of the FFT size, 128 or more."
            )

    def __call__(self, problem: Problem) -> PhaseDifferences:
        """Return the differences of the frames that it decides."""
        magnitudes, model = np.pad(problem.frames, ((2, 0), (0, 0))), self.tail_model(problem.stft)
        spectra = np.zeros(magnitudes.shape, complex_type(magnitudes.dtype))
        for t in range(len(problem.frames)):
            spectra[t + 2] = model(magnitudes[t : t + 4], spectra[t : t + 2])
        return phase_differences(spectra[2:].T, range(1, N_HOPS + 1))

    def multiply_adds(self, problem: Problem) -> int:
        return sum(layer.size for name, layer in self._layers.items() if "bias" not in name) * problem.magnitude.size

    def tail_model(self, stft: STFT) -> TailModel:
        self.check(stft, None)
        windows, operations = Windows(stft.n_fft, np.array([window_power(stft)])), _Kernels(stft.n_bins)

        def next_spectrum(magnitudes: Array, decided: Array) -> Array:
            padded = np.zeros((1, 4, stft.n_bins), np.float32)
            padded[0, : len(magnitudes)], sees_ahead = magnitudes, np.array([len(magnitudes) > 3], np.float32)
            frame = OpenFrame(padded, decided[None].astype(np.complex64), windows, sees_ahead)
            spectrum: Array = decide(frame, self._layers, self._stages, operations).spectrum[0, : stft.n_bins]
            spectrum.imag[[0, -1]] = 0
            return spectrum

        return next_spectrum


class _Kernels:
    """The `Operations` of one stream. Its values have spare bins, whose edges are zero, up to a multiple of 8."""

    def __init__(self, n_bins: int) -> None:
        self._n_bins, self._n_rows = n_bins, n_bins + -n_bins % ROW_MULTIPLE

    def tensor(self, values: Array) -> Array:
        padded = np.zeros((1, self._n_rows, *values.shape[2:]), values.dtype)
        padded[:, : self._n_bins] = values
        return padded

    def array(self, values: Array) -> Array:
        return values[:, : self._n_bins]

    def as_complex(self, pairs: Array) -> Array:
        return pairs.view(np.complex64)

    def summed(self, terms: Array) -> Array:
        return self.as_complex(self.dense(terms.view(np.float32), SUMS).copy())

    def dense(self, values: Array, weights: Array, start: Array | None = None) -> Array:
        width = weights.shape[1]
        if width % WIDE:
            weights = np.concatenate([weights, np.zeros((len(weights), -width % WIDE), np.float32)], axis=1)
        out = np.zeros((1, self._n_rows, weights.shape[1]), np.float32) if start is None else start
        kernels.dense(values[0], weights, out[0])
        return out[..., :width]

    def block(self, state: Array, taps: Array, hidden: Array, bias: Array, mix: Array, dilation: int) -> Array:
        kernels.block(state[0], self._n_bins, taps, hidden, bias, mix, min(dilation, self._n_bins))
        return state

    def integrate(self, edges: Array) -> Array:
        fit = edges[..., 0].copy()
        kernels.solve(edges, fit)
        return fit
