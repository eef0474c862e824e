"""A first stage of the user's: a plain `nn.Module`, or a subclass of ours. docs/extending.md has the contract."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from rephase.dsp.arrays import Array, check_finite
from rephase.dsp.differences import PhaseDifferences, denormalised, feature_name
from rephase.dsp.stft import STFT
from rephase.errors import InputError, check_integer
from rephase.networks.conv.examples import phase_targets
from rephase.networks.corpus import Corpus
from rephase.networks.mlp.features import log_input
from rephase.networks.model_file import OWN_KIND, ModelFile
from rephase.networks.training import Batch, Network
from rephase.solvers.problem import Problem

_MOST_HOPS = 8
# Overriding these changes how a network learns, but not what its weights compute.
_TRAINING_METHODS = {"losses", "draw_batch", "batches_per_pass", "optimiser", "parameter_groups", "fit_statistics"}


class PlainModule(Network):
    """Trains a module from log magnitudes (batch, 1, frequency, time) to differences (batch, 1 + hops, ...)."""

    kind = OWN_KIND
    stft: STFT

    def __init__(self, module: nn.Module, stft: STFT, batch_size: int = 8, frames: int = 32) -> None:
        super().__init__()
        self.module, self.stft = module, stft
        self.batch_size = check_integer("model.batch_size", batch_size, 1)
        self.frames = check_integer("model.frames", frames, 1)

    def forward(self, log: Tensor) -> Tensor:
        found, (batch, _, n_bins, n_frames) = self.module(log), log.shape
        shape = tuple(found.shape) if isinstance(found, Tensor) else ()
        if shape[:1] + shape[2:] != (batch, n_bins, n_frames) or not 2 <= shape[1] <= min(1 + _MOST_HOPS, n_bins):
            raise InputError(
                f"Given {tuple(log.shape)}, {type(self.module).__name__} must return a tensor ({batch}, 2 to "
                f"{1 + _MOST_HOPS} channels, {n_bins}, {n_frames}), not {shape or type(found).__name__}."
            )
        return found

    def predict(self, problem: Problem) -> PhaseDifferences:
        angles = self(torch.from_numpy(log_input(problem.magnitude))[None, None].contiguous())[0]
        return denormalised(angles.float().numpy(), self.stft)

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        """Return the cosine loss of Thien et al.'s eq. 8, written as the error of their eq. 37."""
        found, (cos, sin) = self(batch["input"]), batch["target"].unbind(1)
        errors = {}
        for hop, angle in enumerate(found.unbind(1)):
            agreement = cos[:, hop] * torch.cos(angle) + sin[:, hop] * torch.sin(angle)
            errors[feature_name(hop)] = 1 - agreement[:, : self.stft.n_bins - hop].mean()
        return {"loss": torch.stack(list(errors.values())).mean(), **errors}

    def batches_per_pass(self, corpus: Corpus) -> int:
        return max(1, int(corpus.lengths.sum()) // (self.stft.hop_length * self.frames * self.batch_size))

    def draw_batch(self, corpus: Corpus, rng: np.random.Generator) -> dict[str, Array]:
        spectra = corpus.spectra(self.stft, rng, self.batch_size, self.frames + 1)
        targets = [phase_targets(each, self.stft, 0, _MOST_HOPS, self.stft.n_bins)["target"] for each in spectra]
        arrays = {"input": log_input(np.abs(spectra[:, None, :-1])), "target": np.stack(targets)}
        return {name: np.ascontiguousarray(array.swapaxes(-1, -2)) for name, array in arrays.items()}


def as_network(built: Any, stft: STFT | None, **batches: int) -> Network:
    """Return what a `network` config built as a trainable `Network`. `stft` is None under model.any_stft."""
    if isinstance(built, Network):
        if needs_own_code(built) and type(built).predict is Network.predict:
            raise InputError(f"{type(built).__name__} could be trained, but not run. Write it as a plain nn.Module.")
        return built
    if not isinstance(built, nn.Module) or not any(each.requires_grad for each in built.parameters()):
        raise InputError(f"model.network must be a torch.nn.Module with weights to learn, not {type(built).__name__}.")
    if stft is None:
        raise InputError("A plain nn.Module is trained for one STFT. Leave model.any_stft false.")
    return PlainModule(built, stft, **batches)


def needs_own_code(network: Network) -> bool:
    """Return whether the network may compute something else from its weights than our built-in inference would."""
    foreign = [kind for kind in type(network).__mro__ if not kind.__module__.startswith(("rephase.", "torch.", "abc"))]
    methods = {name for kind in foreign[:-1] for name, value in vars(kind).items() if callable(value)}  # not object's
    return isinstance(network, PlainModule) or not methods <= _TRAINING_METHODS


class OwnPredictor:
    """Runs the user's own `forward`, in torch."""

    def __init__(self, built: Any, model: ModelFile) -> None:
        self._model, self._network = model, as_network(built, STFT(**model.stft) if model.stft else None).eval()
        try:
            self._network.load_state_dict({name: torch.tensor(values) for name, values in model.weights.items()})
        except RuntimeError as error:
            reason = " ".join(str(error).split()[6:40])
            raise InputError(f"{type(built).__name__} has changed since it was trained: {reason}") from error

    def check(self, stft: STFT, sr: float | None) -> None:
        self._model.check_serves(stft, sr)

    def __call__(self, problem: Problem) -> PhaseDifferences:
        self.check(problem.stft, problem.sr)
        with torch.no_grad():
            differences = self._network.predict(problem)
        for angles in (differences.time, *differences.frequency.values()):
            check_finite(angles, "The network's prediction")
        return differences
