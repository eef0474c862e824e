"""The paper's MLP and its batches."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from rephase.dsp.differences import PhaseDifferences, feature_name
from rephase.dsp.stft import STFT
from rephase.networks.corpus import Corpus
from rephase.networks.mlp.features import frame_windows, from_normalised, log_input, target_shift
from rephase.networks.mlp.gated import GatedLayer, GatedTrunks
from rephase.networks.training import Batch
from rephase.solvers.problem import Problem

__all__ = ["GatedLayer", "GatedMLP"]

_FRAMES_FOR_STATISTICS = 20_000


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
        return from_normalised(dict(zip(self.hops, (each.numpy() for each in outputs), strict=True)), self.stft)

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
