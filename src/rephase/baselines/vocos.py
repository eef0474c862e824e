"""Vocos (Siuzdak 2024): ConvNeXt blocks at the frame rate predict a magnitude and a phase, against discriminators."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, cast

import lightning
import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils.parametrizations import weight_norm

import rephase.torch
from rephase import STFT


class ConvNeXtBlock(nn.Module):
    def __init__(self, channels: int, hidden: int, scale: float) -> None:
        super().__init__()
        self.depthwise = nn.Conv1d(channels, channels, 7, padding=3, groups=channels)
        self.pointwise = nn.Sequential(
            nn.LayerNorm(channels), nn.Linear(channels, hidden), nn.GELU(), nn.Linear(hidden, channels)
        )
        self.scale = nn.Parameter(torch.full((channels,), scale))

    def forward(self, x: Tensor) -> Tensor:
        """Keep the shape (batch, time, channels)."""
        return x + self.scale * self.pointwise(self.depthwise(x.mT).mT)


class Discriminator(nn.Module):
    """Judges a waveform folded by a period (as in HiFi-GAN), or its magnitude at an FFT size (as in UnivNet)."""

    def __init__(self, channels: int, weight: float, period: int = 0, n_fft: int = 0) -> None:
        super().__init__()
        self.period, self.stft, self.weight = period, STFT(n_fft) if n_fft else None, weight
        widths = (1, channels, 2 * channels, 4 * channels, 4 * channels) if period else (1, *[channels] * 4)
        kernel, stride = ((5, 1), (3, 1)) if period else ((5, 3), (2, 1))
        padding = (kernel[0] // 2, kernel[1] // 2)
        self.layers = nn.ModuleList(weight_norm(nn.Conv2d(*pair, kernel, stride, padding)) for pair in pairwise(widths))
        self.last = weight_norm(nn.Conv2d(widths[-1], 1, kernel, padding=padding))

    def forward(self, signal: Tensor) -> list[Tensor]:
        """From (batch, samples) to each layer's features. The last ones are the scores."""
        if self.stft:
            x = rephase.torch.stft(signal, self.stft).abs()
        else:
            x = functional.pad(signal, (0, -signal.shape[-1] % self.period)).unflatten(-1, (-1, self.period))
        features = [x[:, None]]
        for layer in self.layers:
            features.append(functional.leaky_relu(layer(features[-1]), 0.1))
        return [*features[1:], self.last(features[-1])]


class Vocos(lightning.LightningModule):
    """`mel_only` is the share of the training, at its start, that does without the discriminators."""

    def __init__(
        self,
        stft: STFT,
        n_mels: int,
        channels: int = 192,
        hidden: int = 576,
        blocks: int = 6,
        discriminator_channels: int = 8,
        periods: Sequence[int] = (2, 3, 5, 7, 11),
        resolutions: Sequence[int] = (256, 512, 1024),
        lr: float = 0.001,
        mel_only: float = 0.0,
    ) -> None:
        super().__init__()
        self.stft, self.lr, self.mel_only, self.automatic_optimization = stft, lr, mel_only, False
        self.embed = nn.Conv1d(n_mels, channels, 7, padding=3)
        body = [ConvNeXtBlock(channels, hidden, 1 / blocks) for _ in range(blocks)]
        head = nn.LayerNorm(channels), nn.Linear(channels, 2 * stft.n_bins)
        self.body = nn.Sequential(nn.LayerNorm(channels), *body, *head)
        self.discriminators: Any = nn.ModuleList(
            [Discriminator(discriminator_channels, 1 / len(periods), period=period) for period in periods]
            + [Discriminator(discriminator_channels, 0.1 / len(resolutions), n_fft=n_fft) for n_fft in resolutions]
        )

    def forward(self, mel: Tensor) -> Tensor:
        """From (batch, 1, bands, time) to a complex spectrogram (batch, 1, frequency, time)."""
        log_magnitude, phase = self.body(self.embed(_log(mel[:, 0])).mT).mT.float().chunk(2, 1)
        return torch.polar(log_magnitude.exp().clamp(max=100), phase)[:, None]

    def configure_optimizers(self) -> list[torch.optim.Optimizer]:
        weights = [*self.embed.parameters(), *self.body.parameters()], self.discriminators.parameters()
        return [torch.optim.AdamW(own, self.lr, betas=(0.8, 0.9), fused=True) for own in weights]

    def training_step(self, batch: dict[str, Tensor], batch_idx: int) -> None:
        progress = rephase.torch.training_progress(self.trainer, batch_idx)
        generator, discriminators = cast(list[Any], self.optimizers())
        fake, real, mel_error = self._sounds(batch)
        losses = {"mel": mel_error}
        if progress >= self.mel_only:
            losses["discriminators"] = sum(
                judge.weight * ((1 - judge(real)[-1]).relu().mean() + (1 + judge(fake.detach())[-1]).relu().mean())
                for judge in self.discriminators
            )
            self._descend(discriminators, losses["discriminators"], progress)
            self.discriminators.requires_grad_(False)
            losses |= self._adversarial_losses(fake, real)
            self.discriminators.requires_grad_(True)
        losses["loss"] = 45 * mel_error + losses.get("adversarial", 0) + losses.get("features", 0)
        self._descend(generator, losses["loss"], progress)
        self.log_dict({f"train/{name}": value for name, value in losses.items()}, prog_bar=True)

    def validation_step(self, batch: dict[str, Tensor], batch_idx: int) -> None:
        self.log("val/loss", self._sounds(batch)[2], prog_bar=True, batch_size=1, sync_dist=True)

    def _sounds(self, batch: dict[str, Tensor]) -> tuple[Tensor, Tensor, Tensor]:
        """Return the network's waveform, the true one, and the mean distance of their log mel spectrograms."""
        edge = self.stft.n_fft // 2 - self.stft.padding  # without centring, the window leaves the ends undefined
        fake, real = rephase.torch.istft(self(batch["mel"])[:, 0], self.stft), batch["signal"]
        fake, real = (signal[:, edge : -edge or None] for signal in (fake, real))
        found, true = (_log(batch["bank"] @ rephase.torch.stft(signal, self.stft).abs()) for signal in (fake, real))
        return fake, real, functional.l1_loss(found, true)

    def _adversarial_losses(self, fake: Tensor, real: Tensor) -> dict[str, Tensor]:
        """Return the generator's hinge loss, and its feature matching loss."""
        hinge = features = fake.new_zeros(())
        for judge in self.discriminators:
            found, true = judge(fake), judge(real)
            hinge = hinge + judge.weight * (1 - found[-1]).relu().mean()
            features = features + judge.weight * sum(map(functional.l1_loss, found, true))
        return {"adversarial": hinge, "features": features}

    def _descend(self, optimizer: Any, loss: Tensor, progress: float) -> None:
        optimizer.param_groups[0]["lr"] = self.lr * math.cos(progress * math.pi / 2) ** 2
        optimizer.zero_grad()
        self.manual_backward(loss)
        optimizer.step()


def _log(mel: Tensor) -> Tensor:
    return mel.float().clamp(1e-5).log()
