"""The MLPs' predictions, in NumPy."""

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.differences import PhaseDifferences
from rephase.dsp.stft import STFT
from rephase.networks.mlp.features import frame_windows, from_normalised, predict_by_band
from rephase.networks.model_file import ModelFile
from rephase.solvers.problem import Problem

_FRAMES_PER_BATCH = 1024


class MLPPredictor:
    def __init__(self, model: ModelFile) -> None:
        self._model, self._weights, self._stft = model, model.weights, STFT(**(model.stft or {}))
        n_trunks = len({name.split(".")[1] for name in model.weights if name.startswith("trunks.")})
        layers = range(model.architecture["layers"])
        self._trunks = [[f"trunks.{trunk}.{layer}" for layer in layers] for trunk in range(n_trunks)]
        self._predict(np.ones((self._stft.n_bins, 1), np.float32))  # fails here if the weights do not fit

    def check(self, stft: STFT, sr: float | None) -> None:
        self._model.check_serves(stft, sr)

    def __call__(self, problem: Problem) -> PhaseDifferences:
        self.check(problem.stft, problem.sr)
        return self._predict(problem.magnitude)

    def multiply_adds(self, problem: Problem) -> int:
        per_example = sum(values.size for name, values in self._weights.items() if name.endswith(".weight"))
        return per_example * problem.magnitude.shape[1]

    def _predict(self, magnitude: Array) -> PhaseDifferences:
        hops = [0, *self._model.architecture["hops"]]
        windows = frame_windows(magnitude, self._model.architecture["context"])
        starts = range(0, len(windows), _FRAMES_PER_BATCH)
        batches = [self._heads(windows[start : start + _FRAMES_PER_BATCH], len(hops)) for start in starts]
        outputs = map(np.concatenate, zip(*batches, strict=True))
        return from_normalised(dict(zip(hops, outputs, strict=True)), self._stft)

    def _heads(self, inputs: Array, count: int) -> list[Array]:
        standardised = ((inputs - self._weights["mean"]) / self._weights["std"]).reshape(len(inputs), -1)
        hidden = [self._trunk(layers, standardised) for layers in self._trunks]
        return [self._linear(f"heads.{index}", hidden[index % len(hidden)]) for index in range(count)]

    def _trunk(self, layers: list[str], values: Array) -> Array:
        for layer in layers:
            value, gate = np.split(self._linear(layer, values), 2, axis=1)
            values = np.tanh(value) * (1 + np.tanh(gate / 2)) / 2
        return values

    def _linear(self, layer: str, values: Array) -> Array:
        return np.ascontiguousarray(values) @ self._weights[f"{layer}.weight"].T + self._weights[f"{layer}.bias"]


class BandPredictor(MLPPredictor):
    def multiply_adds(self, problem: Problem) -> int:
        return super().multiply_adds(problem) * self._stft.n_bins

    def _predict(self, magnitude: Array) -> PhaseDifferences:
        def network(bands: Array) -> Array:
            return np.hstack(self._heads(bands, len(self._trunks)))

        return predict_by_band(network, magnitude, self._stft, self._model.architecture)
