"""Deep Griffin-Lim iteration (Masuyama, Yatabe, Koizumi, Oikawa and Harada 2021)."""

import math

import torch
from torch import Tensor, nn

from rephase import STFT
from rephase.torch import project_consistent, project_magnitude


class GatedComplexConv(nn.Module):
    """A complex convolution, under a real gate that sees the log of its input's size and of the given magnitude."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.parts = nn.Conv2d(inputs, 2 * outputs, (5, 3), padding=(2, 1), bias=False)  # real and imaginary weights
        self.gate = nn.Conv2d(inputs + 1, outputs, (5, 3), padding=(2, 1))

    def forward(self, real: Tensor, imag: Tensor, log_magnitude: Tensor) -> tuple[Tensor, Tensor]:
        log_size = (real.square() + imag.square() + 1e-12).log() / 2
        gate = self.gate(torch.cat([log_size, log_magnitude], 1)).sigmoid()
        (rr, ri), (ir, ii) = self.parts(real).chunk(2, 1), self.parts(imag).chunk(2, 1)
        return (rr - ii) * gate, (ri + ir) * gate


class DeGLI(nn.Module):
    """Each iteration is Griffin-Lim's, less the error that a network estimates. It learns one step, by denoising."""

    def __init__(self, channels: int = 32, layers: int = 3, snr_db: tuple[float, float] = (-6, 12)) -> None:
        super().__init__()
        self.layers = nn.ModuleList(GatedComplexConv(channels if i else 3, channels) for i in range(layers))
        self.last, self.snr_db = nn.Conv2d(channels, 2, 1, bias=False), snr_db
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, log_magnitude: Tensor, stft: STFT, n_iter: int = 32, target: Tensor | None = None) -> Tensor:
        """Return a complex spectrogram (batch, 1, frequency, time). In training it is one step from a noisy target."""
        magnitude = log_magnitude.exp()
        if target is not None:
            gain = 10 ** (-magnitude.new_empty(len(target), 1, 1).uniform_(*self.snr_db) / 20)
            noise = torch.randn_like(target) * gain * target.abs().square().mean((1, 2), keepdim=True).sqrt()
            return self.step((target + noise)[:, None], magnitude, stft)
        spectrum = torch.polar(magnitude, math.tau * torch.rand_like(magnitude))
        for _ in range(n_iter):
            spectrum = self.step(spectrum, magnitude, stft)
        return project_magnitude(spectrum, magnitude)

    def step(self, x: Tensor, magnitude: Tensor, stft: STFT) -> Tensor:
        y = project_magnitude(x, magnitude)
        z = project_consistent(y, stft)
        real, imag = (inputs := torch.cat([x, y, z], 1).contiguous(memory_format=torch.channels_last)).real, inputs.imag
        for layer in self.layers:
            real, imag = layer(real, imag, magnitude.log())
        (rr, ri), (ir, ii) = self.last(real).float().chunk(2, 1), self.last(imag).float().chunk(2, 1)
        return z - torch.complex(rr - ii, ri + ir)


def denoising_loss(output: Tensor, target: Tensor) -> Tensor:
    """Return the squared error of each crop over its energy, averaged."""
    error, energy = (each.abs().square().mean((1, 2)) for each in (output[:, 0] - target, target))
    return (error / (energy + 1e-8)).mean()
