"""How far a decided frame is from the truth. A stream drifts from the true phase, so no term minds a slow turn."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.fft import irfft, rfft
from torch.nn.functional import pad

from rephase.networks.conv.network import von_mises_loss
from rephase.networks.tail.examples import HOP, N_FFT
from rephase.networks.tail.features import OpenFrame, Windows, hops_of, power, with_real_ends

_EMPHASIS = 2, 1.5, 1, 0.7, 0.5  # of the phase and of each hop
_NEIGHBOURS = 0.25, 0.7, 1, 0.7, 0.25  # the bins over which the drift is measured
_EARLIER_STAGES = 0.3  # the weight of their candidates
_HALF_WEIGHT = 0.15  # of the band: where a bin counts half as much as the first, as in the ear
_COMPRESSION = 0.4
_STEP = HOP // 3  # between the frames in which the sound is compared
_RESOLUTIONS = (N_FFT, 2 * _STEP, 1.0), (2 * _STEP, 5 * _STEP, 0.5)  # their size, the first one's start, the weight


class Decision(NamedTuple):
    spectrum: Tensor  # (streams, frequency)
    vectors: Tensor  # von Mises vectors for the phase and each hop: (stages, streams, frequency, 1 + N_HOPS)
    candidates: Tensor  # phasors (stages, streams, frequency)


def sound_loss(spectra: Tensor, truth: Tensor, windows: Windows) -> Tensor:
    """Compare the compressed magnitudes of two overlap-adds, between their own frames too. Return (streams,).

    `spectra` and `truth` are (streams, 4, frequency). The newest frame's second half fades out in both.
    """
    frames = irfft(with_real_ends(torch.stack([spectra, truth])), N_FFT) * windows.synthesis[:, None]
    ends, starts = frames[..., HOP:].flatten(2), frames[..., 1:, :HOP].flatten(2)
    sounds, loss = pad(ends + pad(starts, (0, HOP)), (0, _STEP)), frames.new_zeros(len(truth))
    for size, start, weight in _RESOLUTIONS:
        window = torch.hann_window(size, device=frames.device) * (N_FFT / size) ** 0.5
        powers = power(rfft(sounds[..., start:].unfold(-1, size, _STEP) * window))
        found, wanted = (powers + 1e-9) ** (_COMPRESSION / 2)
        errors = (found - wanted).square() * _bin_weights(size, frames.device)
        loss = loss + weight * (errors.mean((1, 2)) + 1e-8).sqrt()
    return loss


def phase_losses(decision: Decision, frame: OpenFrame, truth: Tensor, windows: Windows) -> tuple[Tensor, Tensor]:
    """Return the candidates' cosine distance and the vectors' negative log-likelihood, each (streams,).

    The target is the true frame, turned by as much as the decided tail is turned from the true one around each bin.
    `truth` (streams, 2, frequency) holds the last frame and this one.
    """
    tail = (irfft(truth[:, 0], N_FFT) * windows.synthesis)[:, HOP:]
    turns = pad(frame.tail_spectrum * rfft(tail * windows.rise, N_FFT).conj(), (2, 2))
    drift, phasors = _weighted(turns.unfold(-1, len(_NEIGHBOURS), 1), _NEIGHBOURS).sum(-1).sgn(), truth[:, 1].sgn()
    target = torch.cat([(phasors * drift)[..., None], hops_of(phasors)], -1)
    weight = _weighted(frame.weights.sqrt(), _EMPHASIS) * _bin_weights(N_FFT, truth.device)[:, None] / sum(_EMPHASIS)

    differences = torch.cat([decision.candidates[..., None], hops_of(decision.candidates)], -1)
    distances = ((power(target) - (differences * target.conj()).real) * weight).sum(-1).mean(-1)
    likelihood = von_mises_loss(*(torch.view_as_real(vectors).movedim(-1, 0) for vectors in (decision.vectors, target)))
    return distances[-1] + _EARLIER_STAGES * distances[:-1].sum(0), (likelihood * weight).sum(-1).mean((0, 2))


def _weighted(values: Tensor, weights: tuple[float, ...]) -> Tensor:
    return values * torch.tensor(weights).to(values.device, non_blocking=True)


def _bin_weights(n_fft: int, device: torch.device) -> Tensor:
    weights = 1 / torch.linspace(1, 1 + 1 / _HALF_WEIGHT, n_fft // 2 + 1, device=device)
    return weights / weights.mean()
