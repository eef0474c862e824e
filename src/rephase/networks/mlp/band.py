"""The paper's MLP with its weights shared across frequency, and its batches."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from rephase.dsp.arrays import Array
from rephase.dsp.differences import PhaseDifferences, feature_name
from rephase.dsp.stft import STFT
from rephase.errors import check_integer
from rephase.networks.corpus import Corpus
from rephase.networks.mlp.features import band_inputs, log_input, mirrored, predict_by_band, target_shift
from rephase.networks.mlp.network import GatedTrunks
from rephase.networks.training import Batch
from rephase.solvers.problem import Problem

_FRAMES_FOR_STATISTICS = 4000


class BandMLP(GatedTrunks):
    """Predicts one bin's IF, GD and IFPD from the log magnitude of `context` frames and `band` bins on each side.

    The paper's network must learn the same local rule anew for every bin. Here each bin is an example of it.
    A batch has `bins_per_frame` random bins of each of `batch_size` frames.
    """

    kind = "gated_mlp_band"

    def __init__(
        self,
        stft: STFT,
        hops: Sequence[int] = (1, 2, 3, 4, 5, 6),
        layers: int = 4,
        units: int = 64,
        context: int = 2,
        band: int = 12,
        shared_trunk: bool = True,
        whiten: bool = True,
        batch_size: int = 64,
        bins_per_frame: int = 16,
    ) -> None:
        width = 2 * check_integer("band", band, 1) + 1
        super().__init__(stft, width, hops, layers, units, context, shared_trunk, whiten, batch_size)
        self.band = self.architecture["band"] = band
        self.bins_per_frame = check_integer("bins_per_frame", bins_per_frame, 1)
        self.heads = nn.ModuleList(nn.Linear(units, len(self.hops) // len(self.trunks)) for _ in self.trunks)
        self.register_buffer("mean", torch.zeros(2 * context + 1, width))
        self.register_buffer("std", torch.ones(2 * context + 1, width))
        self._advance = target_shift(stft, 0)
        self._delays = np.array([target_shift(stft, hop)[0] for hop in self.hops[1:]])

    def forward(self, bands: Tensor) -> Tensor:
        """Map `band_inputs` (batch, context frames, band bins) to normalised differences (batch, hops)."""
        return torch.cat([head(hidden) for head, hidden in zip(self.heads, self.hidden(bands), strict=True)], 1)

    def predict(self, problem: Problem) -> PhaseDifferences:
        return predict_by_band(
            lambda bands: self(torch.from_numpy(bands)).numpy(), problem.magnitude, self.stft, self.architecture
        )

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        """Return the cosine loss of eq. 8, written as the error of eq. 37."""
        errors = 1 - torch.cos(batch["target"] - self(batch["input"])).mean(0)
        return {"loss": errors.mean(), **dict(zip(map(feature_name, self.hops), errors, strict=True))}

    def fit_statistics(self, corpus: Corpus) -> None:
        examples = self._draw(corpus, np.random.default_rng(0), _FRAMES_FOR_STATISTICS, 16)
        self.fit_to(torch.from_numpy(examples["input"]), (0,))

    def draw_batch(self, corpus: Corpus, rng: np.random.Generator) -> dict[str, Array]:
        return self._draw(corpus, rng, self.batch_size, self.bins_per_frame)

    def _draw(self, corpus: Corpus, rng: np.random.Generator, n_frames: int, per_frame: int) -> dict[str, Array]:
        spectra = corpus.spectra(self.stft, rng, n_frames, 2 * self.context + 1)
        frames = np.repeat(np.arange(n_frames), per_frame)
        bins = rng.integers(self.stft.n_bins, size=len(frames))
        inputs = band_inputs(log_input(np.abs(spectra)), self.stft, self.band, (frames, bins))
        here, following = (spectra[frames, self.context + step, bins] for step in (0, 1))
        partners = bins[:, None] + self.hops[1:]
        above = spectra[frames[:, None], self.context, mirrored(partners, self.stft)]
        above = np.where(partners < self.stft.n_bins, above, above.conj())
        time = np.angle(following) - np.angle(here) - self._advance[bins]
        frequency = np.angle(here)[:, None] - np.angle(above) - self._delays
        return {"input": inputs, "target": np.column_stack([time, frequency])}
