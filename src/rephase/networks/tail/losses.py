"""How far a decided frame is from the truth. A stream drifts from the true phase, so no term minds a slow turn."""

import numpy as np
import scipy.fft
import scipy.ndimage
import torch
from torch import Tensor
from torch.nn import functional

from rephase.dsp.arrays import Array
from rephase.networks.conv.network import von_mises_loss
from rephase.networks.tail.examples import HOP, N_FFT
from rephase.networks.tail.features import N_HOPS, OpenFrame, direction, hops_of
from rephase.networks.tail.stages import Decision, power
from rephase.networks.tail.windows import Windows

_EMPHASIS = np.array([2, 1.5, 1, 0.7, 0.5], np.float32) / 5.7  # of the phase and of each hop
_NEIGHBOURS = 0.25, 0.7, 1, 0.7, 0.25  # the bins over which the drift is measured
_EARLIER_STAGES = 0.3  # the weight of their candidates
_HALF_WEIGHT = 0.15  # of the band: where a bin counts half as much as the first, as in the ear
_COMPRESSION = 0.4
_STEP = HOP // 3  # between the frames in which the sound is compared
_RESOLUTIONS = (N_FFT, 2 * _STEP, 1.0), (2 * _STEP, 5 * _STEP, 0.5)  # their size, the first one's start, the weight


def sound_loss(spectra: Tensor, truth: Tensor, windows: Windows) -> Tensor:
    """Compare the compressed magnitudes of two overlap-adds, between their own frames too. Return (streams,).

    `spectra` and `truth` are (streams, 4, frequency). The newest frame's second half fades out in both.
    """
    frames = torch.fft.irfft(torch.stack([spectra, truth]), N_FFT)
    frames = frames * torch.as_tensor(windows.synthesis[:, None], device=frames.device)
    ends, starts = frames[..., HOP:].flatten(2), frames[..., 1:, :HOP].flatten(2)
    sounds, loss = functional.pad(ends + functional.pad(starts, (0, HOP)), (0, _STEP)), frames.new_zeros(len(truth))
    for size, start, weight in _RESOLUTIONS:
        window = torch.hann_window(size, device=frames.device) * (N_FFT / size) ** 0.5
        powers = power(torch.fft.rfft(sounds[..., start:].unfold(-1, size, _STEP) * window))
        found, wanted = (powers + 1e-9) ** (_COMPRESSION / 2)
        errors = (found - wanted).square() * torch.as_tensor(_bin_weights(size), device=frames.device)
        loss = loss + weight * (errors.mean((1, 2)) + 1e-8).sqrt()
    return loss


def phase_losses(decision: Decision, frame: OpenFrame, truth: Array, windows: Windows) -> tuple[Tensor, Tensor]:
    """Return the candidates' cosine distance and the vectors' negative log-likelihood, each (streams,).

    The target is the true frame, turned by as much as the decided tail is turned from the true one around each bin.
    `truth` (streams, 2, frequency) holds the last frame and this one.
    """
    tail = (scipy.fft.irfft(truth[:, 0], N_FFT) * windows.synthesis)[:, HOP:]
    turns = frame.tail_spectrum * scipy.fft.rfft(tail * windows.rise, N_FFT).conj()
    drift, phasors = direction(scipy.ndimage.convolve1d(turns, _NEIGHBOURS, mode="constant")), direction(truth[:, 1])
    arrays = (
        np.concatenate([(phasors * drift)[..., None], hops_of(phasors)], -1),
        np.sqrt(frame.weights) * _EMPHASIS * _bin_weights(N_FFT)[:, None],
    )
    target, weight = (torch.as_tensor(array, device=decision.spectrum.device) for array in arrays)

    found = torch.stack(decision.candidates)
    above = functional.pad(found.conj(), (0, N_HOPS)).unfold(-1, N_HOPS, 1)[:, :, 1:]
    differences = torch.cat([found[..., None], found[..., None] * above], dim=-1)
    distances = ((power(target) - (differences * target.conj()).real) * weight).sum(-1).mean(-1)
    vectors = torch.stack(decision.vectors)
    likelihood = von_mises_loss(*(torch.view_as_real(each).movedim(-1, 0) for each in (vectors, target)))
    return distances[-1] + _EARLIER_STAGES * distances[:-1].sum(0), (likelihood * weight).sum(-1).mean((0, 2))


def _bin_weights(n_fft: int) -> Array:
    weights = 1 / (1 + np.linspace(0, 1 / _HALF_WEIGHT, n_fft // 2 + 1, dtype=np.float32))
    return np.asarray(weights / weights.mean())
