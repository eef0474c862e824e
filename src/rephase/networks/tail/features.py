"""What the tail network sees of the frame that it decides, in torch. Tensors are (streams, frequency, ...).

At half overlap the last decided frame's second half, its tail, already holds the first half of the next frame. Every
input is a magnitude or a product of one spectrum with another's conjugate, so a turn of the phase changes none,
except near 0 Hz, where a partial meets its mirror image.
"""

import torch
from torch import Tensor
from torch.fft import irfft, rfft
from torch.nn.functional import pad

from rephase.networks.tail.layout import FLOOR, N_HOPS


def power(values: Tensor) -> Tensor:
    return (values * values.conj()).real


def hops_of(phasors: Tensor, count: int = N_HOPS) -> Tensor:
    """Return each bin times the conjugates of the `count` bins above it, as (..., frequency, count)."""
    return phasors[..., None] * pad(phasors.conj(), (0, count)).unfold(-1, count, 1)[..., 1:, :]


class Windows:
    """The `sine_window`s (streams, samples) of some streams, from their `powers` (streams,)."""

    def __init__(self, size: int, powers: Tensor) -> None:
        self.size, self.hop, self.powers = size, size // 2, powers
        sine = torch.sin(torch.pi / size * torch.arange(size, device=powers.device))
        self.analysis, self.hann = sine ** powers[:, None], sine**2
        self.synthesis = self.analysis / (self.analysis**2 + self.analysis.roll(self.hop, 1) ** 2)
        self.rise = self.analysis[:, : self.hop]
        self.fade = (self.analysis * self.synthesis)[:, self.hop :]  # the share of the sound that a tail holds
        self.ramp = torch.linspace(-2, 2, self.hop, device=powers.device)


class OpenFrame:
    """The next frame of each stream. All levels are relative to a recent peak.

    `magnitudes` (streams, 4, frequency) are those of two decided frames, this one, and the next where `sees_ahead`
    (streams,) is 1. `decided` (streams, 2, frequency) holds the decided frames' spectra.

    Attributes
    ----------
    inputs : (streams, frequency, N_FIXED_INPUTS), which do not depend on a candidate
    start : the first candidate's phasors
    weights : (streams, frequency, 1 + N_HOPS), the geometric mean of each edge's two magnitudes
    tail_spectrum : the tail's part of this frame's spectrum
    """

    def __init__(self, magnitudes: Tensor, decided: Tensor, windows: Windows, sees_ahead: Tensor) -> None:
        self.magnitude, self._windows, hop = magnitudes[:, 2], windows, windows.hop
        self._level, self._last_level = magnitudes[:, 2] + FLOOR, magnitudes[:, 1] + FLOOR
        sounds = irfft(decided, windows.size) * windows.synthesis[:, None]
        self._finished, self._tail = sounds[:, 0, hop:] + sounds[:, 1, :hop], sounds[:, 1, hop:]
        seen = self._tail * windows.rise
        self.tail_spectrum, unfaded = rfft(torch.stack([seen, seen / (windows.fade + 0.1)]), windows.size)
        last, phasors, bins = decided[:, 1], decided.sgn(), torch.arange(hop + 1, device=decided.device)
        signs = 1 - 2 * (bins % 2)  # of the advance in a hop, and of a pulse in the middle
        continued = last * phasors[:, 1] * phasors[:, 0].conj()
        guides = torch.stack([last * signs, 2 * self.tail_spectrum, unfaded, continued], -1)
        self._guides, self._mirror = guides * (2 / (guides.abs() + self._level[..., None])), 16 / (8 + bins**2)
        self.start = (self.tail_spectrum + 1e-12 * signs).sgn()
        delays = torch.cat([hops_of(phasors[:, 1], 2), hops_of(unfaded.sgn(), 1)], -1)
        self.inputs = torch.cat([_level_inputs(magnitudes, windows.powers, sees_ahead), _as_real(delays)], -1)
        self.weights = torch.cat([self._level[..., None], hops_of(self._level.sqrt())], -1)

    def look_at(self, candidate: Tensor) -> tuple[Tensor, Tensor]:
        """Return the inputs (streams, frequency, N_INPUTS) for a candidate's phasors, and the complex bases.

        The bases (streams, frequency, N_BASES) are the guides, the candidate's own hops, and ones.
        """
        probes, level, last = rfft(self._probes(candidate)), self._level, self._last_level
        sizes, between, hops = probes.abs(), 0.4 * (level + last), hops_of(candidate)
        misfits, mirrored = probes[:2] * (2 / (sizes[:2] + level / 3)), candidate.conj() * self._mirror
        guides = torch.cat([self._guides, misfits.movedim(0, -1), mirrored[..., None]], -1)
        early, late = 3 * (sizes[2] - last) / (sizes[2] + last), 2 * (sizes[3] - between) / (sizes[3] + between)
        inputs = torch.cat([guides * candidate.conj()[..., None], hops, torch.complex(early, late)[..., None]], -1)
        return _as_real(inputs), torch.cat([guides, candidate[..., None], hops, torch.ones_like(hops)], -1)

    def _probes(self, candidate: Tensor) -> Tensor:
        """Return four frames (4, streams, samples) that show how well a candidate fits.

        Two hold its misfit with the tail. Two hold the sound that it gives: in the last frame, and half a hop later.
        """
        windows, hop = self._windows, self._windows.hop
        frame = irfft(with_real_ends(candidate * self._level), windows.size)
        sound = torch.cat([self._finished, frame * windows.synthesis + pad(self._tail, (0, hop))], 1)
        misfit = self._tail * windows.rise - windows.fade * frame[:, :hop]
        heard = sound[:, : windows.size] * windows.analysis, sound[:, hop // 2 :][:, : windows.size] * windows.hann
        return torch.stack([pad(misfit, (0, hop)), pad(misfit * windows.ramp, (0, hop)), *heard])


def with_real_ends(spectra: Tensor) -> Tensor:
    """Drop the imaginary parts at 0 Hz and Nyquist. A CPU's inverse FFT ignores them, but a GPU's need not."""
    return torch.complex(spectra.real, pad(spectra.imag[..., 1:-1], (1, 1)))


def _as_real(values: Tensor) -> Tensor:
    return torch.view_as_real(values).flatten(-2)


def _level_inputs(magnitudes: Tensor, powers: Tensor, sees_ahead: Tensor) -> Tensor:
    """Return (streams, frequency, 14): the log magnitude, its steps along both axes, and where and what the bin is."""
    log, ahead = torch.log(magnitudes + FLOOR), sees_ahead[:, None]
    up, bins = log[:, 1:].diff(), torch.arange(log.shape[-1], device=log.device)
    steps = torch.stack([log.diff(dim=1), pad(up, (1, 0)), pad(up, (0, 1))], 1)
    steps = (steps * pad(ahead, (2, 0), value=1)[:, None, :, None]).flatten(1, 2)
    planes = log[:, 2] / 4 + 1.5, *steps.unbind(1), 4 / (2 + bins), (bins == 0).float(), powers[:, None] - 1, ahead
    return torch.stack(torch.broadcast_tensors(*planes), -1).clamp(-4, 4)
