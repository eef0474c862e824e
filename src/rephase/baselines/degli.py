"""Deep Griffin-Lim iteration (Masuyama, Yatabe, Koizumi, Oikawa and Harada 2021)."""

import math

import torch
from torch import Tensor, nn

from rephase import STFT
from rephase.torch import project_consistent, project_magnitude


class GatedComplexConv(nn.Module):
    """A complex convolution over 5 bins and 3 frames, under a real gate that sees its input's size and the magnitude.

    Unlike in the paper, the neighbouring frames are first turned back by each bin's own advance in one hop. The same
    weights then fit every bin. Without that, a short training hardly beats Griffin-Lim.
    """

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.parts = nn.Conv2d(3 * inputs, 2 * outputs, (5, 1), padding=(2, 0), bias=False)  # real and imaginary
        self.gate = nn.Conv2d(inputs + 1, outputs, (5, 3), padding=(2, 1))

    def forward(self, x: Tensor, log_magnitude: Tensor, advance: Tensor) -> Tensor:
        log_ratio = (x.real.square() + x.imag.square() + 1e-12).log() / 2 - log_magnitude
        gate = self.gate(torch.cat([log_ratio, log_magnitude + 2], 1) / 2).sigmoid().float()
        padded = nn.functional.pad(x, (1, 1))
        frames = torch.cat([padded[..., :-2] * advance, x, padded[..., 2:] * advance.conj()], 1)
        (rr, ri), (ir, ii) = self.parts(frames.real).chunk(2, 1), self.parts(frames.imag).chunk(2, 1)
        return torch.complex((rr - ii) * gate, (ri + ir) * gate)


class DeGLI(nn.Module):
    """Each iteration is Griffin-Lim's, less the error that a network estimates. It learns one step, by denoising."""

    def __init__(self, channels: int = 16, layers: int = 3, snr_db: tuple[float, float] = (-6, 12)) -> None:
        super().__init__()
        self.layers = nn.ModuleList(GatedComplexConv(channels if i else 3, channels) for i in range(layers))
        self.last, self.snr_db = nn.Parameter(torch.zeros(2, channels, 1, 1)), snr_db  # it starts as Griffin-Lim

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
        bins = torch.arange(stft.n_bins, device=x.device)[:, None]
        hidden, advance = torch.cat([x, y, z], 1), torch.exp(1j * math.tau * stft.hop_length / stft.n_fft * bins)
        for layer in self.layers:
            hidden = layer(hidden, magnitude.log(), advance)
        return z - (hidden * torch.complex(*self.last)).sum(1, keepdim=True)


def denoising_loss(output: Tensor, target: Tensor) -> Tensor:
    """Return the absolute error of each crop over its own size, averaged."""
    error, size = (spectrum.abs().mean((1, 2)) for spectrum in (output[:, 0] - target, target))
    return (error / (size + 1e-8)).mean()
