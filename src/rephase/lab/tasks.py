"""A task degrades a signal into the problem that a solver sees. Only a task may hand out an oracle."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rephase.data.degrade import through_mp3, white_noise
from rephase.dsp.arrays import Array
from rephase.dsp.mel import filter_bank
from rephase.dsp.onsets import find_onsets
from rephase.dsp.stft import STFT
from rephase.errors import InputError, check_choice, check_number, check_positive
from rephase.solvers.mel import first_guess
from rephase.solvers.problem import Mel, Problem

_DENOISING_ORACLES = {"noisy": "", "oracle_onsets": "oracle onset phase", "oracle": "oracle phase"}


class Posed(NamedTuple):
    problem: Problem
    noise: Array | None = None  # for the metrics, never for the solver


@dataclass(frozen=True)
class Retrieval:
    """The exact magnitude, and no phase."""

    def __call__(self, signal: Array, sr: int, stft: STFT, rng: np.random.Generator) -> Posed:
        return Posed(Problem(np.abs(stft.forward(signal)), stft, sr, len(signal)))


@dataclass(frozen=True)
class Denoising:
    """White noise at `snr` dB, then the oracle Wiener filter (Masuyama et al. 2018).

    The observed `phase` is the noisy one; or that with the clean phase at onsets; or the clean one.
    """

    snr: float = 0.0
    phase: str = "noisy"
    oracle: str = field(init=False)

    def __post_init__(self) -> None:
        check_number("task.snr", self.snr, -100, 200)
        check_choice("task.phase", self.phase, _DENOISING_ORACLES)
        vars(self)["oracle"] = _DENOISING_ORACLES[self.phase]

    def __call__(self, signal: Array, sr: int, stft: STFT, rng: np.random.Generator) -> Posed:
        noise = white_noise(signal, self.snr, rng)
        clean, interference = stft.forward(signal), stft.forward(noise)
        power = np.abs(clean).astype(np.float64) ** 2
        gain = power / (power + np.abs(interference).astype(np.float64) ** 2 + 1e-300)
        magnitude = (np.abs(clean + interference) * gain).astype(signal.dtype)
        observed = np.angle(clean if self.phase == "oracle" else clean + interference)
        if self.phase == "oracle_onsets":
            onsets = find_onsets(Problem(magnitude, stft).frames, stft)
            observed[:, onsets] = np.angle(clean[:, onsets])
        return Posed(Problem(magnitude, stft, sr, len(signal), observed), noise)


@dataclass(frozen=True)
class BandwidthExtension:
    """The spectrum is known up to `cutoff` Hz; above it, only a magnitude (Hosoda et al. 2021).

    That `magnitude` is exact, or degraded: taken from the signal after MP3 coding, with noise added.
    """

    cutoff: float = 4000.0
    magnitude: str = "exact"
    mp3_kbps: float = 64.0
    snr: float = 40.0

    def __post_init__(self) -> None:
        check_positive("task.cutoff", self.cutoff)
        check_choice("task.magnitude", self.magnitude, ("exact", "degraded"))
        check_positive("task.mp3_kbps", self.mp3_kbps)
        check_number("task.snr", self.snr, -100, 200)

    def __call__(self, signal: Array, sr: int, stft: STFT, rng: np.random.Generator) -> Posed:
        if self.cutoff >= sr / 2:
            raise InputError(f"A recording at {sr} Hz has no band above task.cutoff={self.cutoff:g} Hz.")
        spectrum = upper = stft.forward(signal)
        if self.magnitude == "degraded":
            upper = stft.forward(through_mp3(signal, sr, self.mp3_kbps) + white_noise(signal, self.snr, rng))
        is_narrow = np.arange(stft.n_bins) * sr <= self.cutoff * stft.n_fft
        known = np.broadcast_to(is_narrow[:, None], spectrum.shape)
        magnitude, observed = np.abs(np.where(known, spectrum, upper)), np.where(known, np.angle(spectrum), 0)
        return Posed(Problem(magnitude, stft, sr, len(signal), observed, known))


@dataclass(frozen=True)
class MelSpectrogram:
    """Only a mel spectrogram. `solver=mel` works from it; the others get a magnitude guessed from it."""

    n_mels: int = 80
    power: float = 1.0
    fmin: float = 0.0
    fmax: float | None = None
    htk: bool = False

    def __call__(self, signal: Array, sr: int, stft: STFT, rng: np.random.Generator) -> Posed:
        bank = filter_bank(sr, stft.n_fft, self.n_mels, self.fmin, self.fmax, self.htk).astype(signal.dtype)
        mel = Mel(bank @ np.abs(stft.forward(signal)) ** check_positive("task.power", self.power), bank, self.power)
        return Posed(Problem(first_guess(mel), stft, sr, len(signal), mel=mel))
