"""Scores on spectrograms."""

from typing import Any

import numpy as np

from rephase.dsp.arrays import as_array, wrap
from rephase.dsp.differences import PhaseDifferences, feature_name
from rephase.dsp.stft import STFT
from rephase.errors import InputError, check_number
from rephase.metrics.pairs import checked_pair, decibels, unscaled_pair

_SILENT_FRAME = 1e-10  # of the loudest frame's energy
_LEAST_POWER = 1e-20  # of the strongest bin's
_MSTFT_SIZES = (1024, 120, 600), (2048, 240, 1200), (512, 50, 240)  # n_fft, hop and window, at any rate
_MSTFT_FLOOR = 1e-4  # of a magnitude


def spectral_convergence(reference: Any, estimate: Any, sr: float | None = None, stft: STFT | None = None) -> float:
    """The error of the STFT magnitude relative to the reference's, in dB. Default STFT: Hann 512/128."""
    stft = stft or STFT(512, 128)
    clean, degraded = (np.abs(stft.forward(signal)) for signal in checked_pair(reference, estimate, sr))
    if not clean.any():
        raise InputError("The reference is silent in every frame.")
    return decibels(np.sum((clean - degraded) ** 2), np.sum(clean**2))


def ser(reference: Any, estimate: Any, sr: float) -> float:
    """Signal-to-error ratio in true dB (eq. 26 of Abdelmalek et al. 2022): Hamming, 32 ms, 50% overlap."""
    size = round(0.032 * check_number("sr", sr, 1000))
    return -spectral_convergence(reference, estimate, sr, STFT(size, round(size / 2), window="hamming"))


def mstft(reference: Any, estimate: Any, sr: float | None = None) -> float:
    """The multi-resolution STFT distance, with auraloss's defaults, as BigVGAN reports it.

    It is the spectral convergence plus the mean error of the log magnitude, as a mean over three STFTs. It counts the
    level, and its floor assumes a full scale of 1.
    """
    pair, distances = unscaled_pair(reference, estimate, sr), []
    if len(pair[0]) <= 1024:
        raise InputError("The signal is too short: M-STFT needs more than 1,024 samples.")
    for sizes in _MSTFT_SIZES:
        stft = STFT(*sizes, pad_mode="reflect")
        clean, degraded = (np.maximum(np.abs(stft.forward(signal)), _MSTFT_FLOOR) for signal in pair)
        convergence = np.linalg.norm(clean - degraded) / np.linalg.norm(clean)
        distances.append(convergence + np.abs(np.log(clean / degraded)).mean())
    return float(np.mean(distances))


def phase_distance(
    reference: Any, estimate: Any, sr: float | None = None, stft: STFT | None = None
) -> dict[str, float]:
    """The anti-wrapping distances of the `phase`, the `gd` and the `if`, in radians (Lu et al. 2024, AP-BWE).

    Each is the RMS over a frame's bins, as a mean over the frames in which the reference sounds. A random phase gives
    1.81. Default STFT: Hann 2048/512.
    """
    stft = stft or STFT(2048, 512)
    clean, degraded = (stft.forward(signal) for signal in checked_pair(reference, estimate, sr))
    error, has_sound = np.angle(degraded) - np.angle(clean), np.asarray(clean.any(axis=0))
    errors = {
        "phase": error[:, has_sound],
        "gd": np.diff(error, axis=0)[:, has_sound],
        "if": np.diff(error)[:, has_sound[:-1] & has_sound[1:]],
    }
    if not errors["if"].size:
        raise InputError("The signal is too short: the reference must sound in two frames in a row.")
    return {name: float(np.sqrt(np.mean(wrap(angles) ** 2, axis=0)).mean()) for name, angles in errors.items()}


def consistency(spectrum: Any, stft: STFT, length: int | None = None) -> float:
    """The inconsistency of a complex spectrogram (frequency, time), in dB (eq. 36 of Thien et al. 2023)."""
    estimate = as_array(spectrum, "The spectrogram").astype(np.complex128)
    signal = stft.inverse(estimate, length)
    if not estimate.any():
        raise InputError("The spectrogram is silent.")
    if stft.n_frames(signal.shape[-1]) != estimate.shape[-1]:
        raise InputError(f"length={length} does not give the spectrogram's {estimate.shape[-1]} frames.")
    return decibels(np.sum(np.abs(estimate - stft.forward(signal)) ** 2), np.sum(np.abs(estimate) ** 2))


def lsd(reference: Any, estimate: Any, sr: float, fmin: float = 0.0, fmax: float | None = None) -> float:
    """Log-spectral distance in dB between `fmin` and `fmax` Hz (eq. 20 of Hosoda et al. 2021).

    Frames are 20 ms of a Hann window, with 50% overlap. Those in which the reference is silent are left out.
    """
    pair = checked_pair(reference, estimate, sr, least_seconds=0.02)
    size = round(0.02 * sr)
    frequencies = np.fft.rfftfreq(size, 1 / sr)
    band = (frequencies >= check_number("fmin", fmin, 0)) & (frequencies <= (sr if fmax is None else fmax))
    if not band.any():
        raise InputError(f"A signal at {sr:g} Hz has no frequencies between fmin={fmin} and fmax={fmax}.")
    clean, degraded = (np.abs(STFT(size, size // 2, center=False).forward(signal)) ** 2 for signal in pair)
    has_sound = clean.sum(axis=0) > _SILENT_FRAME * clean.sum(axis=0).max()
    if not has_sound.any():
        raise InputError("The reference is silent in every frame.")
    floor = _LEAST_POWER * clean.max()
    distances = 10 * np.log10((clean[band] + floor) / (degraded[band] + floor))[:, has_sound]
    return float(np.sqrt(np.mean(distances**2, axis=0)).mean())


def first_stage_error(true: PhaseDifferences, predicted: PhaseDifferences) -> dict[str, float]:
    """1 - mean cos(error), from 0 to 2, for `if`, `gd`, `ifpd2`, ... (eq. 37 of Thien et al. 2023)."""
    pairs = {0: (true.time, predicted.time)}
    pairs |= {hop: (true.frequency[hop], guess) for hop, guess in predicted.frequency.items() if hop in true.frequency}
    if any(a.shape != b.shape or not a.size for a, b in pairs.values()):
        raise InputError("The true and predicted differences must have the same shapes, and at least two frames.")
    return {feature_name(hop): float(1 - np.cos(a - b).mean(dtype=np.float64)) for hop, (a, b) in pairs.items()}
