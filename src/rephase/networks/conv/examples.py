"""Training examples: random crops under random STFTs, from resampled, mixed and filtered recordings."""

from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import scipy.fft
import scipy.ndimage

from rephase.data.audio import resample
from rephase.dsp import mel
from rephase.dsp.arrays import Array
from rephase.dsp.differences import bin_advance, window_delay
from rephase.dsp.stft import STFT
from rephase.errors import InputError
from rephase.networks.conv import features
from rephase.networks.corpus import Corpus

CROP_FRAMES, CROP_BINS = 48, 120
_FFT_SIZES = {256: 0.07, 512: 0.38, 1024: 0.28, 2048: 0.23, 4096: 0.04}
_WINDOWS: dict[Any, float] = {
    "hann": 0.62,
    "hamming": 0.19,
    "cosine": 0.06,
    "blackman": 0.05,
    "gaussian": 0.04,
    ("kaiser", 8.0): 0.02,
    "blackmanharris": 0.02,
}
_HOPS = {1 / 2: 0.27, 1 / 4: 0.42, 1 / 8: 0.13, None: 0.18}  # of the window; None is any between
_MEL_SHARE = 0.1
_REFLECTED_SHARE = 0.08  # of the crops, at each of their ends
_LAST_FRAMES, _LAST_WEIGHT = 2, 3.0  # they lack a future, as every frame of a stream does


def recording_weights(corpus: Corpus, shares: Mapping[str, float]) -> Array:
    """Return each recording's sampling probability. It follows the duration, within the share of each pattern."""
    weights = corpus.lengths / corpus.rates
    matches = {pattern: np.array([fnmatchcase(name, pattern) for name in corpus.names]) for pattern in shares}
    matches = {pattern: match for pattern, match in matches.items() if match.any()}
    if sum(shares.values()) >= 1:
        raise InputError("The network's shares must add up to less than 1.")
    rest = ~np.any([np.zeros(len(weights), bool), *matches.values()], axis=0)
    weights[rest] *= (1 - sum(shares[pattern] for pattern in matches)) / max(weights[rest].sum(), 1e-9)
    for pattern, match in matches.items():
        weights[match] *= shares[pattern] / weights[match].sum()
    return np.asarray(weights / weights.sum())


def draw_example(corpus: Corpus, weights: Array, n_hops: int, rng: np.random.Generator) -> dict[str, Array]:
    """Draw one crop's inputs (time, frequency, channels), conditions, unit target vectors and loss weights."""
    index = rng.choice(len(weights), p=weights)
    from_mel = rng.random() < _MEL_SHARE
    stft = draw_stft(rng, corpus.rates[index], from_mel)
    spectrum = draw_spectrum(corpus, weights, index, stft, rng)
    magnitude = np.abs(spectrum)
    seen = through_mel(magnitude, stft, corpus.rates[index], rng) if from_mel else _perturb(magnitude, rng)
    first = draw_band(magnitude, rng)
    start = max(0, first - 1)
    return {
        "inputs": cropped(features.inputs(seen[:-1, start : first + CROP_BINS + 1], stft, start), first - start),
        "conditions": features.conditions(stft, from_mel),
        **phase_targets(spectrum, stft, first, n_hops),
    }


def draw_spectrum(
    corpus: Corpus,
    weights: Array,
    index: int,
    stft: STFT,
    rng: np.random.Generator,
    n_frames: int = CROP_FRAMES,
    sr: float | None = None,
) -> Array:
    """Draw a spectrum (n_frames + 1, frequency) from recording `index`, sometimes with another mixed in."""
    size = stft.n_fft + n_frames * stft.hop_length
    signal = _draw_excerpt(corpus, index, size, sr, rng)
    if rng.random() < 0.12:
        gain, other = 10 ** rng.uniform(-1.3, 0), rng.choice(len(weights), p=weights)
        signal += gain * _draw_excerpt(corpus, other, size, sr, rng)
    spectrum = stft.forward(_reflect_ends(coloured(signal, rng), stft, rng)).T
    # This imitates dividing by the whole recording's peak, which the crop rarely holds.
    spectrum /= max(np.abs(spectrum).max(), stft.taps.sum() * rng.uniform(0.05, 0.25))
    return spectrum


def cropped(planes: Array, first: int) -> Array:
    """Crop planes (channels, time, frequency) from bin `first`, and return them as (time, frequency, channels)."""
    return np.ascontiguousarray(planes[..., first : first + CROP_BINS].transpose(1, 2, 0))


def phase_targets(spectrum: Array, stft: STFT, first: int, n_hops: int, n_bins: int = CROP_BINS) -> dict[str, Array]:
    """Return the true differences from bin `first` up as unit vectors (2, 1 + hops, time, frequency), with weights."""
    band = np.pad(spectrum[:, first:][:, : n_bins + n_hops], ((0, 0), (0, n_hops)))
    phase, root, here = np.angle(band), np.abs(band) ** 0.25, np.s_[:-1, :n_bins]
    targets = [phase[1:, :n_bins] - phase[here] - bin_advance(stft)[first : first + n_bins].astype(np.float32)]
    importance = [root[1:, :n_bins] * root[here]]
    for hop in range(1, n_hops + 1):
        above = np.s_[:-1, hop : hop + n_bins]
        targets.append(phase[here] - phase[above] - hop * window_delay(stft))
        importance.append(root[here] * root[above])
    target, weight = np.stack(targets).astype(np.float32), np.stack(importance).astype(np.float32)
    weight[:, -_LAST_FRAMES:] *= _LAST_WEIGHT
    return {"target": np.stack([np.cos(target), np.sin(target)]), "weight": weight / (weight[0].mean() + 0.02)}


def pick(rng: np.random.Generator, shares: Mapping[Any, float]) -> Any:
    return list(shares)[rng.choice(len(shares), p=list(shares.values()))]


def draw_stft(rng: np.random.Generator, rate: int, from_mel: bool) -> STFT:
    n_fft = pick(rng, _FFT_SIZES)
    if rate > 30_000 and rng.random() < 0.5:
        n_fft = min(2 * n_fft, max(_FFT_SIZES))
    if from_mel:
        n_fft = pick(rng, {512: 0.15, 1024: 0.65, 2048: 0.2})
    win_length = n_fft if rng.random() < 0.8 else round(n_fft * rng.uniform(0.45, 1))
    hop = (pick(rng, _HOPS) if not from_mel or rng.random() < 0.3 else 1 / 4) or rng.uniform(1 / 8, 1 / 2)
    window = pick(rng, _WINDOWS)
    if window == "gaussian":
        window = (window, win_length * rng.uniform(0.13, 0.2))
    return STFT(n_fft, round(hop * win_length), win_length, window, center=False)


def _draw_excerpt(corpus: Corpus, index: int, size: int, sr: float | None, rng: np.random.Generator) -> Array:
    """Draw an excerpt, divided by its recording's peak. Half of them change speed, and by less if `sr` is given."""
    speed = 2 ** rng.uniform(-0.7, 0.4) if rng.random() < 0.5 else 1.0
    if sr:
        speed = speed**0.5 * corpus.rates[index] / sr
    needed = int(size * speed) + 16
    slack = corpus.lengths[index] - needed
    start = rng.integers(min(slack, 0) - needed // 16, max(slack, 0) + needed // 16)
    return resample(corpus.excerpt(index, start, needed), speed, 1.0)[:size] / np.float32(corpus.peaks[index])


def coloured(signal: Array, rng: np.random.Generator) -> Array:
    """Augment some signals with a spectral tilt, noise, a DC offset or hum."""
    if rng.random() < 0.25:
        signal[1:] += rng.uniform(-0.97, 0.8) * signal[:-1]
    if rng.random() < 0.1:
        signal += 10 ** rng.uniform(-4, -1.7) * rng.standard_normal(len(signal))
    if rng.random() < 0.06:
        signal += rng.uniform(-0.1, 0.1)
    if rng.random() < 0.05:
        signal += rng.uniform(0, 0.1) * np.sin(rng.uniform(0.006, 0.025) * np.arange(len(signal)) + 7 * rng.random())
    return signal


def _reflect_ends(signal: Array, stft: STFT, rng: np.random.Generator) -> Array:
    """Make some signals start or end as if padded by reflection. The last hop serves only the targets."""
    hop = stft.hop_length
    padding = pick(rng, {stft.n_fft // 2: 0.75, (stft.n_fft - hop) // 2: 0.25})  # centred, or as HiFi-GAN pads
    before = padding if rng.random() < _REFLECTED_SHARE else 0
    after = padding + hop - int(rng.integers(hop)) if rng.random() < _REFLECTED_SHARE else 0
    return np.pad(signal[before : len(signal) - after], (before, after), "reflect")


def _perturb(magnitude: Array, rng: np.random.Generator) -> Array:
    """Give one magnitude in ten slight errors, such as a network or a mask would leave."""
    if rng.random() > 0.1:
        return magnitude
    noise = scipy.ndimage.gaussian_filter(rng.standard_normal(magnitude.shape, np.float32), rng.uniform(0, 1.5))
    return np.asarray(magnitude * np.exp(rng.uniform(0.01, 0.2) * noise / noise.std()))


def through_mel(magnitude: Array, stft: STFT, rate: int, rng: np.random.Generator) -> Array:
    n_mels = pick(rng, {64: 0.15, 80: 0.5, 100: 0.1, 128: 0.25})
    bank = mel.filter_bank(rate, stft.n_fft, n_mels, htk=rng.random() < 0.2).astype(np.float32)
    power = pick(rng, {1: 0.7, 2: 0.3})
    return mel.unmix(bank @ magnitude.T**power, bank).T ** (1 / power)


def draw_band(magnitude: Array, rng: np.random.Generator) -> int:
    """Draw a band, whose centre is more likely where the magnitude is large, and return its first bin."""
    loudness = np.sqrt(magnitude.mean(axis=0, dtype=np.float64)) + 1e-9
    centre = rng.choice(len(loudness), p=loudness / loudness.sum())
    return int(np.clip(centre - CROP_BINS // 2, 0, len(loudness) - CROP_BINS))
