"""Neural speech phase prediction by parallel estimation (Ai and Ling 2023). Its loss is `anti_wrapping_loss`."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.utils.parametrizations import weight_norm

from rephase import STFT


def conv(inputs: int, outputs: int, kernel: int, dilation: int = 1) -> nn.Module:
    """The angle ignores scale, so without weight normalisation the activations grow until learning stops."""
    return weight_norm(nn.Conv1d(inputs, outputs, kernel, padding="same", dilation=dilation))


class Residual(nn.Sequential):
    def __init__(self, channels: int, kernel: int, dilation: int) -> None:
        super().__init__(
            *(nn.LeakyReLU(0.1), conv(channels, channels, kernel, dilation)),
            *(nn.LeakyReLU(0.1), conv(channels, channels, kernel)),
        )

    def forward(self, hidden: Tensor) -> Tensor:
        return hidden + super().forward(hidden)


class NSPP(nn.Module):
    """Residual branches along time, with the bins as channels. The phase is the angle of two parallel outputs."""

    def __init__(
        self,
        stft: STFT,
        channels: int = 128,
        kernels: Sequence[int] = (3, 7, 11),
        dilations: Sequence[int] = (1, 3, 5),
        last_slope: float = 0.01,
    ) -> None:
        super().__init__()
        self.first = nn.Sequential(nn.BatchNorm1d(stft.n_bins, affine=False), conv(stft.n_bins, channels, 7))
        self.branches = nn.ModuleList(nn.Sequential(*(Residual(channels, k, d) for d in dilations)) for k in kernels)
        self.parts = nn.Sequential(nn.LeakyReLU(last_slope), conv(channels, 2 * stft.n_bins, 7))

    def forward(self, log_magnitude: Tensor) -> Tensor:
        """From (batch, 1, frequency, time) to the phase in that shape."""
        # A short training needs inputs that are centred, and that the frame's level does not swamp.
        hidden = self.first(log_magnitude[:, 0] - 0.9 * log_magnitude.mean(2))
        real, imag = self.parts(torch.stack([branch(hidden) for branch in self.branches]).mean(0)).float().chunk(2, 1)
        return torch.atan2(imag, real)[:, None]
