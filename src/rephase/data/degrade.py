"""Degradations for the tasks: noise and MP3 coding of a signal; blur, noise and low rank of a magnitude."""

import io

import numpy as np
import soundfile

from rephase.dsp.arrays import Array
from rephase.errors import InputError

# The lowest and highest bit rate, in kbit/s, of the MPEG version that each sample rate belongs to.
_MP3_RANGES = {
    **dict.fromkeys((8000, 11025, 12000), (8, 64)),
    **dict.fromkeys((16000, 22050, 24000), (8, 160)),
    **dict.fromkeys((32000, 44100, 48000), (32, 320)),
}
_LONGEST_DELAY = 4096  # samples that an encoder and a decoder may add in front
_COMPRESSION = 0.3  # networks are often trained on this power of the magnitude


def white_noise(signal: Array, snr: float, rng: np.random.Generator) -> Array:
    """Gaussian noise with exactly `snr` dB less energy than `signal`."""
    noise = rng.standard_normal(len(signal))
    scale = np.linalg.norm(signal.astype(np.float64)) / np.linalg.norm(noise) * 10 ** (-snr / 20)
    return np.asarray(noise * scale, signal.dtype)


def encode_mp3(signal: Array, sr: int, kbps: float) -> bytes:
    if sr not in _MP3_RANGES:
        raise InputError(f"MP3 has no sample rate of {sr} Hz. Set dataset.sr, such as 16000.")
    lowest, highest = _MP3_RANGES[sr]
    if not lowest <= kbps <= highest:
        raise InputError(f"At {sr} Hz, MP3 has bit rates from {lowest} to {highest} kbit/s, not {kbps}.")
    level = min((highest - kbps) / (highest - lowest), 0.99)  # libsndfile maps 0 to 1 onto that range
    buffer = io.BytesIO()
    soundfile.write(buffer, signal, sr, format="MP3", bitrate_mode="CONSTANT", compression_level=level)
    return buffer.getvalue()


def through_mp3(signal: Array, sr: int, kbps: float) -> Array:
    """The signal coded at a constant bit rate, decoded, and realigned with the original."""
    from scipy.signal import correlate

    scale = max(1.0, float(np.abs(signal).max()))
    decoded = soundfile.read(io.BytesIO(encode_mp3(signal / scale, sr, kbps)), dtype="float32")[0] * scale
    decoded = np.pad(decoded, (0, max(0, len(signal) + _LONGEST_DELAY - len(decoded))))
    delay = int(correlate(decoded[: len(signal) + _LONGEST_DELAY].astype(np.float64), signal, "valid").argmax())
    return np.asarray(decoded[delay : delay + len(signal)])


def blurred(magnitude: Array, frames: float, bins: float) -> Array:
    """Blur the compressed magnitude (frequency, time) with a Gaussian of these standard deviations."""
    from scipy.ndimage import gaussian_filter

    return np.asarray(gaussian_filter(magnitude**_COMPRESSION, (bins, frames)) ** (1 / _COMPRESSION))


def blurred_mel(mel: Array, strength: float) -> Array:
    """Blur the log of a mel spectrogram (bands, time) with a Gaussian: 0.5 bands by 0.8 frames at a strength of 1."""
    if not strength:
        return mel
    from scipy.ndimage import gaussian_filter

    log = np.log(np.maximum(mel, max(1e-12 * mel.max(), np.finfo(mel.dtype).tiny)))
    return np.exp(gaussian_filter(log, (0.5 * strength, 0.8 * strength)))


def with_log_noise(magnitude: Array, decibels: float, rng: np.random.Generator) -> Array:
    """Multiply each bin by its own log-normal factor, with a standard deviation of `decibels`."""
    return np.asarray(magnitude * 10 ** (decibels / 20 * rng.standard_normal(magnitude.shape)), magnitude.dtype)


def of_low_rank(magnitude: Array, rank: int) -> Array:
    """Approximate the compressed magnitude (frequency, time) by a truncated SVD, and clip negative values."""
    left, values, right = np.linalg.svd(magnitude**_COMPRESSION, full_matrices=False)
    return np.asarray(np.maximum((left[:, :rank] * values[:rank]) @ right[:rank], 0) ** (1 / _COMPRESSION))
