"""Running a trained network of the user's, in torch."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.utils.flop_counter import FlopCounterMode

from rephase.dsp.arrays import Array, check_finite, phasor
from rephase.dsp.differences import PhaseDifferences, denormalised
from rephase.dsp.stft import STFT, waveform_start
from rephase.errors import InputError
from rephase.networks.model_file import ModelFile
from rephase.networks.own import contract
from rephase.networks.own.building import constructor_inputs, settings_of
from rephase.networks.training import Network
from rephase.solvers.problem import Problem

_RANDOM_STATE = threading.RLock()  # torch has one for all threads


@contextmanager
def _seeded(seed: int | None) -> Iterator[None]:
    """Draw from this seed, and leave the caller's random state as it was."""
    with _RANDOM_STATE, torch.random.fork_rng([], enabled=seed is not None):
        if seed is not None:
            torch.default_generator.manual_seed(seed)
        yield


@contextmanager
def _unfused() -> Iterator[None]:
    """Run LSTMs and attention as plain matrix products. torch's counter takes their fused kernels to be free."""
    has_fast_path, has_mkldnn = torch.backends.mha.get_fastpath_enabled(), torch.backends.mkldnn.enabled
    torch.backends.mha.set_fastpath_enabled(False)
    torch.backends.mkldnn.enabled = False  # type: ignore[assignment]
    try:
        with sdpa_kernel(SDPBackend.MATH):
            yield
    finally:
        torch.backends.mha.set_fastpath_enabled(has_fast_path)
        torch.backends.mkldnn.enabled = has_mkldnn


class OwnPredictor:
    """`built` is a module of its own, which takes the model's weights."""

    def __init__(self, built: nn.Module, model: ModelFile) -> None:
        self.model, self._module = model, built.eval()
        self.output, self._is_for_mels = model.output, bool(model.architecture.get("n_mels"))
        self.parameter_names = [parameter.name for parameter in contract.parameters_of(built)]
        prefix, parts = "" if isinstance(built, Network) else "module.", model.architecture.get("training_only", [])
        left_out = {name: values for name, values in built.state_dict().items() if contract.is_within(name, parts)}
        try:
            built.load_state_dict(
                left_out | {n.removeprefix(prefix): torch.tensor(x) for n, x in model.weights.items()}
            )
        except RuntimeError as error:
            reason = " ".join(str(error).split()[6:40])
            raise InputError(f"{type(built).__name__} has changed since it was trained: {reason}") from error

    @classmethod
    def of(cls, network: Any, model: ModelFile) -> "OwnPredictor":
        """Run a copy of a module, or the module that a class or a function makes from the training's options."""
        if isinstance(network, nn.Module):
            # The older weight_norm leaves computed tensors among the attributes, which deepcopy refuses.
            attributes = [value for part in network.modules() for value in vars(part).values()]
            computed = {id(x): x.detach() for x in attributes if isinstance(x, Tensor) and not x.is_leaf}
            return cls(deepcopy(network, computed).cpu().float(), model)
        if not callable(network):
            raise InputError(f"network must be a torch.nn.Module or its class, not {type(network).__name__}.")
        options = {key: value for key, value in model.architecture["network"].items() if key != "_target_"}
        if "'_target_':" in repr(options):
            raise InputError("This network's options name other code. Build it yourself, and pass that as network=.")
        try:
            with _seeded(0):
                built = network(**options | constructor_inputs(network, options, *settings_of(model)))
        except TypeError as error:
            raise InputError(f"{contract.name_of(network)} does not take its training's options: {error}") from error
        if not isinstance(built, nn.Module):
            raise InputError(f"network must make a torch.nn.Module, not {type(built).__name__}.")
        return cls(built, model)

    def check(self, stft: STFT, sr: float | None) -> None:
        self.model.check_serves(stft, sr)

    def check_preset(self, preset: object) -> None:
        self.model.check_preset(preset)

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
        if problem.stft.center != (center := (self.model.stft or {})["center"]):  # the frames are the same
            problem = replace(problem, stft=replace(problem.stft, center=center), length=None)
        (found,), shape = self._run(problem, **({} if n_iter is None else {"n_iter": n_iter})), problem.magnitude.shape
        if self.output == "phase":
            return np.asarray(problem.magnitude * phasor(found.reshape(shape)))
        if self.output == "spectrum":
            return np.asarray(found.reshape(shape) if np.iscomplexobj(found) else found[0] + 1j * found[1])
        start = waveform_start(problem.stft, shape[1], found.size)
        return problem.stft.forward(np.pad(found.ravel(), (start, problem.support))[: problem.support])

    def multiply_adds(self, problem: Problem, n_iter: int | None) -> int | None:
        """Count those of the network's matrix products and convolutions. None if it runs only outside that count."""
        with suppress(RuntimeError, AssertionError), _unfused(), FlopCounterMode(display=False) as counter:
            self(problem) if self.output == "differences" else self.estimate(problem, n_iter)
            return int(counter.get_total_flops()) // 2
        return None

    def _run(self, problem: Problem, **named: Any) -> list[Array]:
        self.check(problem.stft, problem.sr)
        if problem.mel:
            self.model.check_mel(problem.mel.bank, problem.mel.power)
        named |= contract.inputs_of(problem) | {"sr": self.model.sr}
        for name in (name for name in self.model.inputs.get("arrays", ()) if name not in named):
            raise InputError(f"This model was trained with {name}, which comes only with {contract.ONLY_WITH[name]}.")
        with torch.no_grad(), _seeded(problem.seed):
            found = contract.run(self._module, self.output, named, self._is_for_mels)
        outputs = [part[0].numpy(force=True) for part in (found if isinstance(found, tuple) else [found])]
        for output in outputs:
            check_finite(output, "The network's prediction")
        return outputs
