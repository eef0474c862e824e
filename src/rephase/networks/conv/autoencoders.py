"""Small autoencoders of magnitude patches. Their outputs show the restorer what a network's errors look like."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from rephase.dsp.arrays import Array

# Frames and bins of a patch, the size of its code, and the power of the magnitude that it holds (0 is the log).
DESIGNS = (
    (1, 96, 28, 0.0),
    (2, 96, 48, 0.3),
    (2, 48, 20, 0.5),
    (4, 32, 20, 0.3),
    (4, 32, 40, 0.0),
    (8, 16, 24, 0.0),
    (8, 16, 14, 0.5),
    (4, 8, 10, 0.3),
)
_HIDDEN, _BATCH, _LEARNING_RATE = 160, 128, 0.003
_FLOOR = 3e-5


class Autoencoder(nn.Module):
    """Codes each patch relative to its own level. Patches overlap by half, and are cross-faded."""

    def __init__(self, frames: int, bins: int, code: int, power: float) -> None:
        super().__init__()
        self.patch, self.power, size = (frames, bins), power, frames * bins
        self.stride = max(1, frames // 2), bins // 2
        encoder = nn.Linear(size, _HIDDEN), nn.ELU(), nn.Linear(_HIDDEN, code)
        self.layers = nn.Sequential(*encoder, nn.Linear(code, _HIDDEN), nn.ELU(), nn.Linear(_HIDDEN, size))

    def fit(self, magnitudes: Sequence[Array], steps: int) -> None:
        patches = torch.cat([self._patches(torch.from_numpy(magnitude))[0] for magnitude in magnitudes])
        optimiser = torch.optim.Adam(self.requires_grad_(True).parameters(), _LEARNING_RATE)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
        generator = torch.Generator().manual_seed(0)
        for _ in range(steps):
            batch = patches[torch.randint(len(patches), (_BATCH,), generator=generator)]
            functional.smooth_l1_loss(self.layers(batch), batch, beta=0.5).backward()
            optimiser.step()
            optimiser.zero_grad()
            schedule.step()
        self.requires_grad_(False)

    @torch.no_grad()
    def __call__(self, magnitude: Array, rng: np.random.Generator) -> Array:
        """Encode and decode a magnitude (time, frequency), on a grid of patches with a random offset."""
        (n_frames, n_bins), (frames, bins) = magnitude.shape, self.patch
        t, k = (int(rng.integers(step)) for step in self.stride)
        padded = np.pad(magnitude, ((t, frames), (k, bins)), "reflect")
        patches, level = self._patches(torch.from_numpy(padded))
        coded = self.layers(patches)
        coded = (coded * self.power + 1).clamp(min=0) * level if self.power else coded + level
        fade = torch.outer(*(torch.hann_window(size + 2, periodic=False)[1:-1] for size in self.patch)).flatten()
        total, weight = (
            functional.fold(layer.T, padded.shape, self.patch, stride=self.stride)[0, t : t + n_frames, k : k + n_bins]
            for layer in (coded * fade, fade.expand_as(coded))
        )
        return np.asarray((total / weight) ** (1 / self.power) if self.power else torch.exp(total / weight))

    def _patches(self, magnitude: Tensor) -> tuple[Tensor, Tensor]:
        """Cut a magnitude into normalised patches (patches, values). Also return the mean level of each."""
        compressed = (magnitude + _FLOOR) ** self.power if self.power else torch.log(magnitude + _FLOOR)
        patches = functional.unfold(compressed[None], self.patch, stride=self.stride).T
        level = patches.mean(1, keepdim=True)
        return (patches / level - 1) / self.power if self.power else patches - level, level
