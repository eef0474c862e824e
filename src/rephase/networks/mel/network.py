"""The trainable mel model. `inference.py` computes the same function without torch."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from rephase.dsp.arrays import Array
from rephase.errors import check_integer
from rephase.networks.conv.autoencoders import Autoencoder
from rephase.networks.conv.examples import phase_targets
from rephase.networks.conv.network import ConvNet, ConvNetworks, Dilations, bounded_gain, magnitude_loss
from rephase.networks.corpus import Corpus
from rephase.networks.mel import features, harmonics
from rephase.networks.mel.examples import Crop, draw_crop, draw_levels
from rephase.networks.training import Batch

_LOSS_WEIGHTS = {"phase": 1.0, "magnitude": 12.0, "verdict": 0.06}
# Frames and bands of a patch of the log mel spectrogram, and the size of its code.
_AUTOENCODERS = ((1, 40, 12), (2, 40, 22), (4, 40, 30), (4, 20, 16), (8, 16, 20), (3, 10, 8))


class BandNet(ConvNet):
    """A `ConvNet` for some linear bins of a mel spectrogram. It also corrects their magnitude, and classifies it."""

    n_inputs, n_conditions, n_extras = features.N_INPUTS, features.N_CONDITIONS, features.N_EXTRAS

    def all_outputs(self, inputs: Tensor, conditions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the vectors of `forward`, the log gain, and the logit that the mel spectrogram is not exact."""
        differences, (gain, logit) = self._outputs(inputs, conditions).split([4 * (self.n_hops + 1), self.n_extras])
        return self._vectors(differences, inputs), bounded_gain(gain), logit

    def band_losses(self, found: tuple[Tensor, Tensor, Tensor], band: Mapping[str, Tensor], is_exact: bool) -> Tensor:
        vectors, log_gain, logit = found
        cross_entropy = functional.softplus(logit if is_exact else -logit) * band["weight"][0]
        phase = self._phase_losses([vectors], [band])["loss"]
        return torch.stack([phase, magnitude_loss(band["given"], log_gain, band["wanted"]), cross_entropy.mean()])


class MelNet(ConvNetworks):
    """A deep network for the bins below about 1.6 kHz, and a light one for the rest, which is told their pitch."""

    kind = "mel"

    def __init__(
        self,
        low_channels: int = 64,
        low_dilations: Dilations = ((1, 1), (1, 2), (2, 1), (1, 4), (1, 1), (2, 7), (1, 2), (3, 1), (1, 12), (1, 1)),
        high_channels: int = 32,
        high_dilations: Dilations = ((1, 1), (1, 3), (2, 6), (1, 11), (1, 1)),
        n_hops: int = 4,
        batch_size: int = 3,
        autoencoder_steps: int = 1500,
        shares: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__()
        self.low = BandNet(low_channels, low_dilations, n_hops, batch_size, shares)
        self.high = BandNet(high_channels, high_dilations, n_hops, batch_size)
        self.autoencoder_steps = check_integer("autoencoder_steps", autoencoder_steps, 1)
        # A plain list keeps them on the CPU, where batches are drawn, and out of the model file.
        self._autoencoders = [Autoencoder(*design, power=0.0) for design in _AUTOENCODERS]
        self.architecture = {name: part.architecture for name, part in self.named_children()}

    def fit_statistics(self, corpus: Corpus) -> None:
        rng, odds = np.random.default_rng(0), self.low.odds(corpus)
        levels = [draw_levels(corpus, odds, rng)[-1] for _ in range(1 + self.autoencoder_steps // 3)]
        for autoencoder in self._autoencoders:
            autoencoder.fit(levels, self.autoencoder_steps)

    def optimiser(self, lr: float) -> torch.optim.Optimizer:
        return self.soap(lr, {})

    def batches_per_pass(self, corpus: Corpus) -> int:
        return self.low.batches_per_pass(corpus)

    def draw_batch(self, corpus: Corpus, rng: np.random.Generator) -> Batch:
        crops = [draw_crop(corpus, self.low.odds(corpus), self._autoencoders, rng) for _ in range(self.low.batch_size)]
        return [self._example(crop, rng) for crop in crops]

    def _example(self, crop: Crop, rng: np.random.Generator) -> dict[str, Any]:
        layout, width = crop.layout, crop.layout.n_low
        loudness = np.sqrt(crop.guess.magnitude[:, width:].mean(axis=0, dtype=np.float64))
        centre = width + rng.choice(len(loudness), p=loudness / loudness.sum())
        first = int(np.clip(centre - width // 2, layout.high_band.start, layout.n_bins - width))
        return {
            "conditions": layout.conditions,
            "is_exact": crop.is_exact,
            "low": self._targets(crop, 0),
            "high": self._targets(crop, first),
            "low_inputs": layout.low_inputs(crop.guess),
            "high_inputs": partial(layout.high_inputs, crop.guess, slice(first, first + width)),
            "pitch": partial(harmonics.pitch, stft=layout.stft, sr=layout.sr),
        }

    def _targets(self, crop: Crop, first: int) -> dict[str, Array]:
        band = slice(first, first + crop.layout.n_low)
        magnitudes = {"given": crop.guess.magnitude[:, band].copy(), "wanted": np.abs(crop.spectrum[:-1, band])}
        return magnitudes | phase_targets(crop.spectrum, crop.layout.stft, first, self.low.n_hops, crop.layout.n_low)

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        parts = torch.stack([self._example_losses(example) for example in batch]).mean(0)
        names = [f"{band}_{name}" for band in ("low", "high") for name in _LOSS_WEIGHTS]
        total = (parts * parts.new_tensor(list(_LOSS_WEIGHTS.values()))).sum()
        return {"loss": total, **dict(zip(names, parts.flatten(), strict=True))}

    def _example_losses(self, example: Mapping[str, Any]) -> Tensor:
        conditions, is_exact = example["conditions"], example["is_exact"]
        low = self.low.all_outputs(example["low_inputs"].permute(1, 2, 0).contiguous(), conditions)
        magnitude, steps = (
            part.detach().float().cpu().numpy() for part in (example["low"]["given"] * low[1].exp(), low[0][:, 0])
        )
        inputs = example["high_inputs"](example["pitch"](magnitude, harmonics.sure_steps(steps)))
        high = self.high.all_outputs(torch.from_numpy(inputs).to(conditions).permute(1, 2, 0).contiguous(), conditions)
        return torch.stack(
            [
                self.low.band_losses(low, example["low"], is_exact),
                self.high.band_losses(high, example["high"], is_exact),
            ]
        )
