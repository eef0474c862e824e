"""What the paper's network and the band network share: gated-tanh trunks on a standardised input."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT
from rephase.errors import InputError, check_integer
from rephase.networks.corpus import Corpus
from rephase.networks.model_file import ModelFile
from rephase.networks.training import Network

_LEAST_VARIANCE = 0.05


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
