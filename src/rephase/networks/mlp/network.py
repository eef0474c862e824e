"""The paper's MLP and its batches, and the gated-tanh trunks that the band network shares with it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from rephase.dsp.arrays import Array
from rephase.dsp.differences import PhaseDifferences, feature_name
from rephase.dsp.stft import STFT
from rephase.errors import InputError, check_integer
from rephase.networks.corpus import Corpus
from rephase.networks.mlp.features import frame_windows, from_normalised, log_input, target_shift
from rephase.networks.model_file import ModelFile
from rephase.networks.training import Batch, Network
from rephase.solvers.problem import Problem

_LEAST_VARIANCE = 0.05
_FRAMES_FOR_STATISTICS = 20_000


class GatedLayer(nn.Linear):
    """Computes tanh(W x) * sigmoid(V x), with W and V stacked in one matrix."""

    def __init__(self, inputs: int, units: int) -> None:
        super().__init__(inputs, 2 * units)

    def forward(self, input: Tensor) -> Tensor:
        value, gate = super().forward(input).chunk(2, dim=-1)
        return torch.tanh(value) * torch.sigmoid(gate)


class GatedTrunks(Network):
    """Has one trunk per feature, as in the paper, or one for all with `shared_trunk`. A frame has `width` inputs.

    Neighbouring log magnitudes are so alike that Adam saturates the first layer long before it finds their
    small differences. `whiten` decorrelates them in training, and is folded into that layer's saved weights.
    """

    stft: STFT
    mean: Tensor
    std: Tensor
    whitening: Tensor | None

    def __init__(
        self,
        stft: STFT,
        width: int,
        hops: Sequence[int],
        layers: int,
        units: int,
        context: int,
        shared_trunk: bool,
        whiten: bool,
        batch_size: int,
    ) -> None:
        super().__init__()
        self.stft = stft
        self.hops = [0, *sorted({check_integer("A frequency hop", hop, 1, stft.n_bins - 1) for hop in hops})]
        if 1 not in self.hops:
            raise InputError("The network's hops must include 1, the group delay.")
        self.context = check_integer("context", context, 1)
        self.batch_size = check_integer("batch_size", batch_size, 1)
        self.architecture = {"hops": self.hops[1:], "layers": layers, "context": context}
        widths = [(2 * context + 1) * width]
        widths += [check_integer("units", units, 1)] * (check_integer("layers", layers, 1) - 1)
        self.trunks = nn.ModuleList(
            nn.Sequential(*(GatedLayer(inputs, units) for inputs in widths))
            for _ in range(1 if shared_trunk else len(self.hops))
        )
        self.register_buffer("whitening", torch.eye(widths[0]) if whiten else None)

    def hidden(self, inputs: Tensor) -> list[Tensor]:
        """Map inputs (batch, context frames, width) to each trunk's output (batch, units)."""
        standardised = ((inputs - self.mean) / self.std).flatten(1)
        if self.whitening is not None:
            standardised = standardised @ self.whitening
        return [trunk(standardised) for trunk in self.trunks]

    def fit_to(self, inputs: Tensor, axes: tuple[int, ...]) -> None:
        mean, std = inputs.mean(axes), inputs.std(axes) + 1e-3
        self.mean.copy_(mean)
        self.std.copy_(std)
        if self.whitening is not None:
            standardised = ((inputs - mean) / std).flatten(1)
            variances, directions = torch.linalg.eigh(standardised.T @ standardised / len(inputs))
            self.whitening.copy_(directions * (variances + _LEAST_VARIANCE) ** -0.5 @ directions.T)

    def start_from(self, model: ModelFile) -> None:
        raise InputError("start_from is not for the gated MLP: an MLP's weights fit only its own input statistics.")

    def weights(self) -> dict[str, Array]:
        weights = super().weights()
        if (whitening := weights.pop("whitening", None)) is not None:
            for trunk in range(len(self.trunks)):
                weights[f"trunks.{trunk}.0.weight"] = weights[f"trunks.{trunk}.0.weight"] @ whitening.T
        return weights

    def batches_per_pass(self, corpus: Corpus) -> int:
        return max(1, int(corpus.lengths.sum()) // (self.stft.hop_length * self.batch_size))


class GatedMLP(GatedTrunks):
    """Predicts a frame's IF, GD and IFPD from the log magnitude of that frame and `context` frames on each side."""

    kind = "gated_mlp"

    def __init__(
        self,
        stft: STFT,
        hops: Sequence[int] = (1, 2, 3, 4, 5, 6),
        layers: int = 4,
        units: int = 1024,
        context: int = 2,
        shared_trunk: bool = False,
        whiten: bool = False,
        batch_size: int = 256,
    ) -> None:
        super().__init__(stft, stft.n_bins, hops, layers, units, context, shared_trunk, whiten, batch_size)
        self.heads = nn.ModuleList(nn.Linear(units, stft.n_bins - hop) for hop in self.hops)
        self.register_buffer("mean", torch.zeros(stft.n_bins))
        self.register_buffer("std", torch.ones(stft.n_bins))

    def forward(self, log: Tensor) -> list[Tensor]:
        """Map log magnitudes (batch, context frames, bins) to normalised differences, (batch, bins - hop) per hop."""
        hidden = self.hidden(log)
        return [head(hidden[index % len(hidden)]) for index, head in enumerate(self.heads)]

    def predict(self, problem: Problem) -> PhaseDifferences:
        outputs = self(torch.tensor(frame_windows(problem.magnitude, self.context)))
        return from_normalised(dict(zip(self.hops, (output.numpy() for output in outputs), strict=True)), self.stft)

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        """Return the cosine loss of eq. 8, written as the error of eq. 37."""
        names = [feature_name(hop) for hop in self.hops]
        outputs = zip(names, self(batch["input"]), strict=True)
        errors = {name: 1 - torch.cos(batch[name] - output).mean() for name, output in outputs}
        return {"loss": torch.stack(list(errors.values())).mean(), **errors}

    def fit_statistics(self, corpus: Corpus) -> None:
        spectra = corpus.spectra(self.stft, np.random.default_rng(0), _FRAMES_FOR_STATISTICS, 2 * self.context + 1)
        self.fit_to(torch.from_numpy(log_input(np.abs(spectra))), (0, 1))

    def draw_batch(self, corpus: Corpus, rng: np.random.Generator) -> dict[str, Any]:
        spectra = corpus.spectra(self.stft, rng, self.batch_size, 2 * self.context + 1)
        now, following = np.angle(spectra[:, self.context]), np.angle(spectra[:, self.context + 1])
        batch = {"input": log_input(np.abs(spectra))}
        for hop in self.hops:
            difference = now[:, :-hop] - now[:, hop:] if hop else following - now
            batch[feature_name(hop)] = difference - target_shift(self.stft, hop)
        return batch
