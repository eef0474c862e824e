"""The tail network's decisions, without torch."""

from collections.abc import Mapping

import numpy as np

from rephase.dsp.arrays import Array, aligned_zeros
from rephase.dsp.differences import PhaseDifferences, phase_differences
from rephase.dsp.half_overlap import sine_window, window_power
from rephase.dsp.products import ROW_MULTIPLE
from rephase.dsp.simd import WIDE
from rephase.dsp.stft import STFT
from rephase.errors import InputError
from rephase.networks.model_file import ModelFile
from rephase.networks.tail import kernels
from rephase.networks.tail.layout import (
    CORRECTION_GAIN,
    CORRECTIONS,
    FLOOR,
    N_BASES,
    N_FIXED_INPUTS,
    N_HOPS,
    N_INPUTS,
    SOFTNESS,
    layer_shapes,
)
from rephase.solvers.one_pass.tail import decided_in_turn
from rephase.solvers.problem import Problem, TailModel
from rephase.solvers.segments import joined

_NO_BIAS = np.zeros((1, WIDE), np.float32)


class TailPredictor:
    def __init__(self, model: ModelFile) -> None:
        channels, self._stages = model.architecture["channels"], model.architecture["stages"]
        shapes = layer_shapes(channels, self._stages)
        self._layers: Mapping[str, Array] = {name: model.weights[f"layers.{name}"][0].astype("f4") for name in shapes}
        # The kernels check no bounds, so a damaged file must not get that far.
        dilations = [dilation for stage in self._stages for dilation in stage]
        is_sane = self._stages and channels % WIDE == 0 and all(type(step) is int and step > 0 for step in dilations)
        if not is_sane or {name: layer.shape for name, layer in self._layers.items()} != shapes:
            raise ValueError("its weights do not fit its architecture")

    def check(self, stft: STFT, sr: float | None) -> None:
        if window_power(stft) is None:
            raise InputError(
                "A tail model needs half overlap, and a Hann or square-root Hann window of the FFT size, 128 or more."
            )

    def __call__(self, problem: Problem) -> PhaseDifferences:
        """Return the differences of the frames that it decides."""
        spectra = joined(decided_in_turn(problem, self.tail_model(problem.stft)), problem.magnitude.shape[1])
        return phase_differences(spectra.T, range(1, N_HOPS + 1))

    def multiply_adds(self, problem: Problem) -> int:
        return sum(layer.size for name, layer in self._layers.items() if "bias" not in name) * problem.magnitude.size

    def tail_model(self, stft: STFT) -> TailModel:
        self.check(stft, None)
        return _Decider(self._layers, self._stages, stft.n_fft, window_power(stft) or 1)


class _Decider:
    """The `TailModel` of one stream, with its working arrays."""

    def __init__(self, layers: Mapping[str, Array], stages: list[list[int]], size: int, power: int) -> None:
        self._layers, self._n_bins = layers, size // 2 + 1
        blocks = zip(*(layers[name] for name in ("depthwise", "hidden", "hidden_bias", "mix")), strict=True)
        self._blocks = [[(*next(blocks), min(dilation, self._n_bins)) for dilation in stage] for stage in stages]
        self._correction = np.pad(layers["correction"][0], ((0, 0), (0, WIDE - layers["correction"].shape[2])))
        analysis = sine_window(size, power)
        synthesis = analysis / (analysis**2 + np.roll(analysis, size // 2) ** 2)
        ramp = np.resize(np.linspace(-2, 2, size // 2), size)
        self._windows = np.array([analysis, synthesis, sine_window(size, 2), ramp], np.float32)
        rows, bins = self._n_bins + -self._n_bins % ROW_MULTIPLE, np.arange(self._n_bins)
        widths = N_FIXED_INPUTS, N_INPUTS, len(self._correction), 2 * N_BASES, WIDE
        self._fixed, self._inputs, self._state, self._outputs, self._gains = (
            aligned_zeros((rows, width), np.float32) for width in widths
        )
        self._fixed[bins, 10], self._fixed[0, 11], self._fixed[bins, 12] = 4 / (2 + bins), 1, power - 1
        self._bases, self._sound = np.zeros((self._n_bins, N_BASES), np.complex64), np.zeros(size, np.float32)

    def __call__(self, magnitudes: Array, decided: Array) -> Array:
        layers, state, bases, n_bins = self._layers, self._state, self._bases, self._n_bins
        levels, sees_ahead = np.zeros((4, n_bins), np.float32), float(len(magnitudes) > 3)
        levels[: len(magnitudes)], self._fixed[:, 13] = magnitudes, sees_ahead
        (fit, candidate), roots = np.empty((2, n_bins), np.complex64), np.sqrt(levels[2] + FLOOR)
        kernels.level_inputs(np.log(levels + FLOOR), sees_ahead, self._fixed)
        frame = self._windows, self._sound
        kernels.open_frame(levels, decided.astype("c8", "C"), *frame, self._fixed.view("c8"), bases, candidate)
        kernels.dense(self._fixed, layers["fixed"][0], layers["fixed_bias"], state)
        seen, outputs = (candidate, levels, *frame, self._inputs.view("c8"), bases), self._outputs.view("c8")
        for stage, blocks in enumerate(self._blocks):
            kernels.look_at(*seen)
            kernels.dense(self._inputs, layers["input"][stage], state, state)
            for block in blocks:
                kernels.block(state, n_bins, *block)
            kernels.dense(state, layers["output"][stage], layers["output_bias"][stage : stage + 1], self._outputs)
            kernels.integrate(outputs, bases, roots, fit, candidate)
        kernels.look_at(*seen)
        kernels.dense(state, self._correction, _NO_BIAS, self._gains)
        gains = self._gains.view("c8")[:n_bins, : 1 + len(CORRECTIONS)] * CORRECTION_GAIN
        spectrum: Array = fit * (1 + gains[:, 0]) / np.sqrt(np.abs(fit) ** 2 + SOFTNESS)
        spectrum += np.einsum("ki,ki->k", gains[:, 1:], bases[:, CORRECTIONS])
        spectrum.imag[:: n_bins - 1] = 0
        return spectrum * levels[2]  # type: ignore[no-any-return]
