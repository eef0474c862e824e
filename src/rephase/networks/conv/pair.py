"""The shipped model's two networks: a quick one for exact magnitudes, and a deeper restorer for all others."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from rephase.dsp.arrays import Array
from rephase.errors import check_flag, check_integer, check_positive
from rephase.networks.conv import features
from rephase.networks.conv.autoencoders import DESIGNS, Autoencoder
from rephase.networks.conv.damage import draw_damaged_example, draw_magnitude
from rephase.networks.conv.network import (
    ConvNet,
    ConvNetworks,
    Dilations,
    bounded_gain,
    magnitude_loss,
    stretched,
    von_mises_loss,
)
from rephase.networks.conv.resizing import resized
from rephase.networks.corpus import Corpus
from rephase.networks.model_file import ModelFile
from rephase.networks.training import Batch

_LOSS_WEIGHTS = {"magnitude": 12.0, "error": 0.1, "observed": 0.8}
_STEPS_PER_CROP = 4  # of an autoencoder's training, for each crop that it learns from


class Restorer(ConvNet):
    """A `ConvNet` that also sees an observed phase, if there is one, and has three more outputs for each bin.

    They are a correction of the log magnitude, the size of the given log magnitude's error, and a von Mises
    vector for the true phase minus the observed one.
    """

    n_inputs = features.N_INPUTS + features.N_OBSERVED_INPUTS
    n_conditions, n_extras = features.N_CONDITIONS + 1, features.N_EXTRAS

    def all_outputs(self, inputs: Tensor, conditions: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Return the vectors of `forward`, the log gain, the error, and the observed phase's vectors."""
        differences, own = self._outputs(inputs, conditions).split([4 * (self.n_hops + 1), self.n_extras])
        gain, error, x, y = own
        error = features.LEAST_ERROR + torch.exp(error.clamp(max=3) - 2)
        return self._vectors(differences, inputs), bounded_gain(gain), error, stretched(x, y)

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        found = [self.all_outputs(example["inputs"], example["conditions"]) for example in batch]
        phase = self._phase_losses([draw[0] for draw in found], batch)
        own = torch.stack([_own_losses(*draw[1:], example) for draw, example in zip(found, batch, strict=True)]).mean(0)
        total = phase["loss"] + own @ own.new_tensor(list(_LOSS_WEIGHTS.values()))
        return {"loss": total, "if": phase["if"], "gd": phase["gd"], **dict(zip(_LOSS_WEIGHTS, own, strict=True))}

    def grow_from(self, smaller: ConvNet) -> None:
        """Take the weights of `smaller`, so that both compute the same."""
        layers = resized(smaller.arrays(), smaller.architecture, self.arrays(), self.architecture)
        self.layers.load_state_dict({kind: torch.from_numpy(values) for kind, values in layers.items()})


def _own_losses(log_gain: Tensor, error: Tensor, observed: Tensor, example: Mapping[str, Tensor]) -> Tensor:
    given, wanted = (torch.log(example[name] + 1e-6) for name in ("given", "wanted"))
    laplace = torch.log(error) + (given - wanted).abs().clamp(features.LEAST_ERROR, 2) / error
    weight, is_observed = example["weight"][0], example["conditions"][-1]
    return torch.stack(
        [
            magnitude_loss(example["given"], log_gain, example["wanted"]),
            (laplace * weight).mean(),
            (von_mises_loss(observed, example["phase_error"]) * weight).mean() * is_observed,
        ]
    )


class ConvPair(ConvNetworks):
    """Trains both networks side by side. A batch holds `exact_crops` for one and `damaged_crops` for the other.

    The restorer has the blocks of `dilations` and then those of `more_dilations`. With `soap`, that optimiser takes
    the place of Adam.
    """

    kind = "conv_pair"

    def __init__(
        self,
        channels: int = 32,
        dilations: Dilations = ((1, 1), (1, 2), (2, 4), (1, 8), (1, 1)),
        more_dilations: Dilations = ((2, 1), (1, 12), (2, 3), (1, 1)),
        n_hops: int = 6,
        exact_crops: int = 1,
        damaged_crops: int = 3,
        exact_lr_share: float = 1.0,
        autoencoder_steps: int = 2000,
        shares: Mapping[str, float] | None = None,
        soap: bool = False,
    ) -> None:
        super().__init__()
        check_flag("soap", soap)
        self.uses_soap = soap
        self.exact = ConvNet(channels, dilations, n_hops, check_integer("exact_crops", exact_crops, 1), shares)
        deeper, crops = [*dilations, *more_dilations], check_integer("damaged_crops", damaged_crops, 1)
        self.restorer = Restorer(channels, deeper, n_hops, crops, shares)
        self.restorer.grow_from(self.exact)
        self.exact_lr_share = check_positive("exact_lr_share", exact_lr_share)
        self.autoencoder_steps = check_integer("autoencoder_steps", autoencoder_steps, 1)
        # A plain list keeps them on the CPU, where batches are drawn, and out of the model file.
        self._autoencoders = [Autoencoder(*design) for design in DESIGNS]
        self.architecture = {name: part.architecture for name, part in self.named_children()}

    def fit_statistics(self, corpus: Corpus) -> None:
        rng, count = np.random.default_rng(0), 1 + self.autoencoder_steps // _STEPS_PER_CROP
        magnitudes = [draw_magnitude(corpus, self.exact.odds(corpus), rng) for _ in range(count)]
        for autoencoder in self._autoencoders:
            autoencoder.fit(magnitudes, self.autoencoder_steps)

    def start_from(self, model: ModelFile) -> None:
        """Take a trained model's weights. Those of a `conv` model initialise both networks."""
        if model.kind != self.exact.kind:
            return super().start_from(model)
        self.exact.start_from(model)
        return self.restorer.grow_from(self.exact)

    def parameter_groups(self) -> list[dict[str, Any]]:
        exact = {"params": list(self.exact.parameters()), "lr_share": self.exact_lr_share}
        return [exact, {"params": list(self.restorer.parameters())}]

    def optimiser(self, lr: float) -> torch.optim.Optimizer:
        return self.soap(lr, {"exact": self.exact_lr_share}) if self.uses_soap else super().optimiser(lr)

    def batches_per_pass(self, corpus: Corpus) -> int:
        return self.restorer.batches_per_pass(corpus)

    def draw_batch(self, corpus: Corpus, rng: np.random.Generator) -> Batch:
        odds, n_hops = self.exact.odds(corpus), self.restorer.n_hops
        damaged: list[dict[str, Array]] = [
            draw_damaged_example(corpus, odds, n_hops, self._autoencoders, rng) for _ in range(self.restorer.batch_size)
        ]
        return {"exact": self.exact.draw_batch(corpus, rng), "restorer": damaged}

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        exact, restorer = self.exact.losses(batch["exact"])["loss"], self.restorer.losses(batch["restorer"])
        parts = {f"restorer_{name}": value for name, value in restorer.items()}
        return {"loss": self.exact_lr_share * exact + restorer["loss"], "exact_loss": exact, **parts}
