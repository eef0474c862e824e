"""The MLP's prediction, in NumPy."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rephase.dsp.arrays import Array, wrap
from rephase.dsp.differences import PhaseDifferences
from rephase.dsp.stft import STFT
from rephase.networks.mlp.features import log_input, target_shift
from rephase.networks.model_file import ModelFile
from rephase.solvers.problem import Problem

_FRAMES_PER_BATCH = 1024


class MLPPredictor:
    def __init__(self, model: ModelFile) -> None:
        self._model, self._weights, self._stft = model, model.weights, STFT(**(model.stft or {}))
        self._hops, self._context = [0, *model.architecture["hops"]], model.architecture["context"]
        n_trunks = len({name.split(".")[1] for name in model.weights if name.startswith("trunks.")})
        layers = range(model.architecture["layers"])
        self._trunks = [[f"trunks.{trunk}.{layer}" for layer in layers] for trunk in range(n_trunks)]
        self._predict(np.ones((1, self._stft.n_bins), np.float32))  # fails here if the weights do not fit

    def check(self, stft: STFT, sr: float | None) -> None:
        self._model.check_serves(stft, sr)

    def __call__(self, problem: Problem) -> PhaseDifferences:
        self.check(problem.stft, problem.sr)
        time, *frequency = self._predict(problem.magnitude.T)
        return PhaseDifferences(
            time[:-1].T, {hop: array.T for hop, array in zip(self._hops[1:], frequency, strict=True)}
        )

    def _predict(self, magnitude: Array) -> list[Array]:
        log = (log_input(magnitude) - self._weights["mean"]) / self._weights["std"]
        padded = np.pad(log, ((self._context, self._context), (0, 0)), mode="edge")
        windows = sliding_window_view(padded, 2 * self._context + 1, axis=0).swapaxes(1, 2)
        outputs = [np.empty((len(log), log.shape[1] - hop), np.float32) for hop in self._hops]
        for start in range(0, len(log), _FRAMES_PER_BATCH):
            batch = windows[start : start + _FRAMES_PER_BATCH]
            hidden = [self._trunk(layers, batch.reshape(len(batch), -1)) for layers in self._trunks]
            for index, (hop, output) in enumerate(zip(self._hops, outputs, strict=True)):
                normalised = self._linear(f"heads.{index}", hidden[index % len(hidden)])
                output[start : start + len(batch)] = wrap(normalised + target_shift(self._stft, hop))
        return outputs

    def _trunk(self, layers: list[str], values: Array) -> Array:
        for layer in layers:
            value, gate = np.split(self._linear(layer, values), 2, axis=1)
            values = np.tanh(value) * (1 + np.tanh(gate / 2)) / 2
        return values

    def _linear(self, layer: str, values: Array) -> Array:
        return np.ascontiguousarray(values) @ self._weights[f"{layer}.weight"].T + self._weights[f"{layer}.bias"]
