"""The interface that a network implements to be trained."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from rephase.dsp.arrays import Array
from rephase.dsp.differences import PhaseDifferences
from rephase.dsp.stft import STFT
from rephase.errors import InputError
from rephase.networks.corpus import Corpus
from rephase.networks.model_file import OWN_KIND, ModelFile
from rephase.solvers.problem import Problem

Batch = Any


class Network(nn.Module, ABC):
    """A first stage that draws its own training batches. `stft` is None if it serves any STFT."""

    kind: ClassVar[str]
    has_complex_loss: ClassVar[bool] = False  # torch cannot compute such a loss in half precision
    architecture: dict[str, Any]
    stft: STFT | None

    @abstractmethod
    def draw_batch(self, corpus: Corpus, rng: np.random.Generator) -> Batch: ...

    @abstractmethod
    def batches_per_pass(self, corpus: Corpus) -> int:
        """Return the number of batches that hold about as many frames as the corpus."""

    @abstractmethod
    def losses(self, batch: Batch) -> dict[str, Tensor]:
        """Return scalars by name: `loss`, which training minimises, and any other metrics to log."""

    def predict(self, problem: Problem) -> PhaseDifferences:
        """Predict the phase differences with `forward`, in torch. Only a user's network is run this way."""
        raise NotImplementedError

    def fit_statistics(self, corpus: Corpus) -> None:
        """Fit what the network needs before the first step, such as its input's mean and standard deviation."""

    def parameter_groups(self) -> list[dict[str, Any]]:
        """Return the optimiser's parameter groups. A group's `lr_share` scales its learning rate."""
        return [{"params": list(self.parameters())}]

    def optimiser(self, lr: float) -> torch.optim.Optimizer:
        is_on_cpu = next(self.parameters()).device.type == "cpu"
        return torch.optim.Adam(self.parameter_groups(), lr=lr, fused=is_on_cpu or None)

    def defining_module(self) -> nn.Module:
        """Return the module that the config names, which may have Lightning's hooks."""
        return self

    def learnt_loss(self) -> nn.Module | None:
        """Return the loss, if it has weights to learn. They go into the checkpoint, and not into the model file."""
        return None

    def start_from(self, model: ModelFile) -> None:
        """Take the weights of a trained model of the same kind and size."""
        shapes = {name: values.shape for name, values in self.weights().items()}
        if model.kind not in (self.kind, OWN_KIND) or shapes != {
            name: values.shape for name, values in model.weights.items()
        }:
            raise InputError(f"start_from holds a {model.kind} network that does not fit this {self.kind} network.")
        self.load_state_dict({name: torch.tensor(values) for name, values in model.weights.items()}, strict=False)

    def weights(self) -> dict[str, Array]:
        """Return the arrays to store in the model file, by name."""
        state = {name: x for name, x in self.state_dict().items() if isinstance(x, Tensor)}
        state = {name: x.float() if x.is_floating_point() else x for name, x in state.items()}
        return {name: tensor.cpu().contiguous().numpy() for name, tensor in state.items()}
