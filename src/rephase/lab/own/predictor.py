"""Running a trained network of the user's, in torch."""

from typing import Any

import numpy as np
import torch
from torch import nn

from rephase.dsp.arrays import Array, check_finite, phasor
from rephase.dsp.differences import PhaseDifferences, denormalised
from rephase.dsp.stft import STFT
from rephase.errors import InputError
from rephase.lab.own import contract
from rephase.networks.model_file import ModelFile
from rephase.networks.training import Network
from rephase.solvers.problem import Problem
from rephase.torch.transforms import waveform_start


class OwnPredictor:
    def __init__(self, built: nn.Module, model: ModelFile) -> None:
        self._model, self._module = model, built.eval()
        self._output, self._is_for_mels = model.output, bool(model.architecture.get("n_mels"))
        self.parameter_names = [parameter.name for parameter in contract.parameters_of(built)]
        prefix = "" if isinstance(built, Network) else "module."
        try:
            built.load_state_dict({name.removeprefix(prefix): torch.tensor(x) for name, x in model.weights.items()})
        except RuntimeError as error:
            reason = " ".join(str(error).split()[6:40])
            raise InputError(f"{type(built).__name__} has changed since it was trained: {reason}") from error

    def check(self, stft: STFT, sr: float | None) -> None:
        self._model.check_serves(stft, sr)
        if self._output != "differences" and stft.center != (center := (self._model.stft or {})["center"]):
            raise InputError(f"This model was trained with center={center}. Use the model's STFT.")

    def __call__(self, problem: Problem) -> PhaseDifferences:
        if isinstance(self._module, Network):
            self.check(problem.stft, problem.sr)
            with torch.no_grad():
                differences = self._module.predict(problem)
            for angles in (differences.time, *differences.frequency.values()):
                check_finite(angles, "The network's prediction")
            return differences
        angles, *confidence = self._run(problem)
        return denormalised(angles, problem.stft, *confidence)

    def estimate(self, problem: Problem, n_iter: int | None) -> Array:
        """Return the complex spectrogram (frequency, time) that a phase, a spectrum or a waveform stands for."""
        (found,), shape = self._run(problem, **({} if n_iter is None else {"n_iter": n_iter})), problem.magnitude.shape
        if self._output == "phase":
            return np.asarray(problem.magnitude * phasor(found.reshape(shape)))
        if self._output == "spectrum":
            return np.asarray(found.reshape(shape) if np.iscomplexobj(found) else found[0] + 1j * found[1])
        start = waveform_start(problem.stft, shape[1], found.size)
        return problem.stft.forward(np.pad(found.ravel(), (start, problem.support))[: problem.support])

    def _run(self, problem: Problem, **named: Any) -> list[Array]:
        self.check(problem.stft, problem.sr)
        arrays = contract.arrays_of(problem)
        if problem.mel:
            self._model.check_mel(problem.mel.bank, problem.mel.power)
        for name in (name for name in self._model.inputs.get("arrays", ()) if name not in arrays):
            raise InputError(f"This model was trained with {name}, which comes only with {contract.ONLY_WITH[name]}.")
        named |= {"stft": problem.stft, "sr": problem.sr and round(problem.sr), "length": problem.support}
        for name, array in arrays.items():
            named[name] = torch.from_numpy(np.ascontiguousarray(array if name == "bank" else array[None]))
        with torch.no_grad(), torch.random.fork_rng([], enabled=problem.seed is not None):
            if problem.seed is not None:
                torch.manual_seed(problem.seed)
            found = contract.run(self._module, self._output, named, self._is_for_mels)
        outputs = [part[0].numpy(force=True) for part in (found if isinstance(found, tuple) else [found])]
        for output in outputs:
            check_finite(output, "The network's prediction")
        return outputs
