"""The restorer's training examples: crops with random damage of the kinds that models, masks and edits cause.

Magnitudes are (time, frequency), with a peak near 1. Low rank is left out on purpose: the benchmarks measure on it
how training carries over to an unseen kind.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter

from rephase.dsp.arrays import Array, phasor, unit
from rephase.dsp.stft import STFT
from rephase.networks.conv import examples, features
from rephase.networks.conv.examples import CROP_BINS, CROP_FRAMES, pick
from rephase.networks.corpus import Corpus

Damage = Callable[[Array, Generator], Array]
_TINY = np.float32(1e-6)

_ORIGINS = {"damage": 0.58, "mask": 0.22, "mel": 0.09, "exact": 0.11}


def _compressed(magnitude: Array, rng: Generator, change: Callable[[Array], Array]) -> Array:
    """Apply `change` to the log of the magnitude, or to a power of it."""
    power = pick(rng, {0: 0.3, 0.3: 0.35, 0.5: 0.15, 1: 0.2})
    if power == 0:
        return np.exp(change(np.log(magnitude + np.float32(10 ** rng.uniform(-6, -3.5)))))
    return np.maximum(change(magnitude**power), 0) ** (1 / power)


def _field(shape: tuple[int, ...], rng: Generator, widest: float) -> Array:
    """Gaussian noise of unit variance, smoothed by up to `widest` frames and bins."""
    noise = gaussian_filter(rng.standard_normal(shape, np.float32), rng.uniform(0, widest, 2))
    return np.asarray(noise / noise.std())


def blur(magnitude: Array, rng: Generator) -> Array:
    sigma = rng.uniform(0.3, 1) * rng.uniform(0.3, (2.4, 1.7))
    return _compressed(magnitude, rng, lambda values: gaussian_filter(values, sigma, mode="nearest"))


def oversmooth(magnitude: Array, rng: Generator) -> Array:
    """Oversmooth as a regression model does: strong and steady detail stays, and noise-like detail is averaged out."""
    log = np.log(magnitude + _TINY)
    steady = gaussian_filter(log, rng.uniform((0.4, 0), (1.3, 0.4)), mode="nearest")
    smooth = gaussian_filter(steady, rng.uniform((0.3, 0.6), (1.5, 1.8)), mode="nearest")
    strength = gaussian_filter((steady - smooth) ** 2, (1.5, 2.5), mode="nearest")
    return np.exp(smooth + (steady - smooth) * strength / (strength + rng.uniform(0.05, 0.35) ** 2))


def frame_by_frame(magnitude: Array, rng: Generator) -> Array:
    """Imitate a model that makes each frame on its own: onsets sharper than a window allows, and errors in stripes.

    Most such models oversmooth too.
    """
    magnitude = oversmooth(magnitude, rng) if rng.random() < 0.7 else magnitude
    envelope = gaussian_filter(magnitude**2, (0, rng.uniform(3, 10)), mode="nearest") + _TINY**2
    sharp, smear = envelope.copy(), partial(gaussian_filter, sigma=(rng.uniform(0.5, 0.9), 0), mode="nearest")
    for _ in range(rng.integers(3, 20)):  # Richardson-Lucy steps
        sharp *= smear(envelope / (smear(sharp) + _TINY**3))
    widths = (0, rng.uniform(4, 30)), (rng.uniform(1, 15), 0)
    stripes = (gaussian_filter(rng.standard_normal(magnitude.shape, np.float32), width) for width in widths)
    error = sum(rng.uniform(0, 0.35) * stripe / stripe.std() for stripe in stripes)
    return np.asarray(magnitude * np.sqrt(sharp / envelope) * np.exp(error))


def noise(magnitude: Array, rng: Generator) -> Array:
    field = _field(magnitude.shape, rng, pick(rng, {0.0: 0.55, 2.0: 0.45}))
    if rng.random() < 0.8:
        return np.asarray(magnitude * 10 ** (field * rng.uniform(0.4, 5.5) / 20))
    power = pick(rng, {0.3: 0.6, 0.5: 0.4})
    root = magnitude**power
    return np.asarray(np.maximum(root + field * (rng.uniform(0.03, 0.3) * root.mean()), 0) ** (1 / power))


def quantise(magnitude: Array, rng: Generator) -> Array:
    if rng.random() < 0.6:
        step = rng.uniform(0.05, 0.9)
        return np.asarray(np.exp(step * np.rint(np.log(magnitude + _TINY) / step)))
    power = pick(rng, {0.25: 0.4, 0.5: 0.3, 1: 0.3})
    levels = 2 ** rng.uniform(2.5 + 4 * power, 5 + 5 * power)
    return np.asarray((np.rint(magnitude**power * levels) / levels) ** (1 / power))


def floor(magnitude: Array, rng: Generator) -> Array:
    """Limit the dynamic range: clamp from below, add a constant, gate, or clamp from above."""
    level, kind = np.float32(np.quantile(magnitude[::4], rng.uniform(0.15, 0.85))), rng.random()
    if kind < 0.45:
        return np.maximum(magnitude, level)
    if kind < 0.65:
        return magnitude + level / 2
    if kind < 0.9:
        return np.where(magnitude < level, 0, magnitude)
    return np.minimum(magnitude, magnitude.max() * rng.uniform(0.15, 0.7))


def sharpen(magnitude: Array, rng: Generator) -> Array:
    """Apply unsharp masking. With a wide kernel, it raises the fine structure to a power above 1."""
    log = np.log(magnitude + _TINY)
    sigma = rng.uniform(0.3, pick(rng, {2.0: 0.5, 8.0: 0.5}), 2)
    detail = np.clip(log - gaussian_filter(log, sigma, mode="nearest"), -3, 3)
    return np.asarray(np.exp(log + rng.uniform(0.1, 0.6) * detail))


def stretch(magnitude: Array, rng: Generator) -> Array:
    """Downsample and upsample the frames, as in a time stretch, or sometimes the bins, as in a resized image."""
    if rng.random() < 0.25:
        return _compressed(magnitude.T, rng, lambda values: _through_fewer(values, rng.uniform(1, 2), rng)).T
    return _compressed(magnitude, rng, lambda values: _through_fewer(values, rng.uniform(1.05, 2.8), rng))


def _through_fewer(values: Array, factor: float, rng: Generator) -> Array:
    offset, rows = rng.uniform(0, factor), np.arange(len(values))
    fewer = _rows_at(values, np.arange(-offset, len(values) + factor, factor))
    positions = (rows + offset) / factor
    return _rows_at(fewer, np.rint(positions) if rng.random() < 0.2 else positions)


def _rows_at(values: Array, positions: Array) -> Array:
    positions = np.clip(positions, 0, len(values) - 1)
    below = np.minimum(positions.astype(int), len(values) - 2)
    return np.asarray(values[below] + (positions - below).astype(np.float32)[:, None] * np.diff(values, axis=0)[below])


def mask(source: Array, interference: Array, rng: Generator) -> Array:
    """Return a mask for the sum of two complex spectra: an oracle mask, or one with a model's blur and errors."""
    wanted, unwanted, mixed = (np.abs(part) + _TINY for part in (source, interference, source + interference))
    if rng.random() < 0.1:  # spectral subtraction
        excess = 1 - rng.uniform(1, 3) * np.mean(unwanted**2, axis=0) / mixed**2
        return np.asarray(np.sqrt(np.maximum(excess, 10 ** rng.uniform(-3, -1))))
    is_oracle = rng.random() < 0.35
    if is_oracle and rng.random() < 0.25:  # the ideal amplitude mask, or the phase-sensitive one
        ideal = wanted / mixed if rng.random() < 0.5 else (source * (source + interference).conj()).real / mixed**2
        return np.asarray(np.clip(ideal, 0, 1))
    if not is_oracle:
        wanted = gaussian_filter(wanted**0.5, rng.uniform(0, (1.5, 2.5))) ** 2
        wanted *= np.exp(rng.uniform(0, 0.8) * _field(wanted.shape, rng, 4.0))
        unwanted = gaussian_filter(unwanted, rng.uniform(0.5, 4, 2)) * np.float32(np.exp(rng.uniform(-0.8, 0.5)))
    steepness, root = pick(rng, {(2, 0.5): 0.4, (2, 1): 0.3, (1, 1): 0.22, (8, 1): 0.08})
    gain = (1 / (1 + np.clip(unwanted / wanted, 1e-4, 1e4) ** steepness)) ** root
    return np.asarray(gain if is_oracle else np.maximum(gain, 10 ** rng.uniform(-2.5, -0.7)))


def with_envelope_of(given: Array, true: Array) -> Array:
    """Scale `true` to the spectral envelope of `given`, which a mask or an edit sets on purpose."""
    wanted, own = (gaussian_filter(magnitude**2, (3, 6), truncate=3.0) + _TINY**2 for magnitude in (given, true))
    return np.asarray(true * np.sqrt(wanted / own))


_DAMAGES: dict[Damage | None, float] = {  # None is an autoencoder
    None: 0.27,
    blur: 0.15,
    noise: 0.19,
    frame_by_frame: 0.1,
    stretch: 0.08,
    quantise: 0.07,
    floor: 0.07,
    sharpen: 0.07,
}
_OBSERVED_SHARES = {"damage": 0.08, "mask": 0.8, "mel": 0.0, "exact": 0.25}
_MARGIN = 8  # bins beside the crop that are damaged with it


def draw_damaged_example(
    corpus: Corpus, weights: Array, n_hops: int, autoencoders: Sequence[Damage], rng: Generator
) -> dict[str, Array]:
    """Draw an example like `draw_example`, plus the damaged and target magnitudes and the observed phase's error."""
    index, origin = rng.choice(len(weights), p=weights), pick(rng, _ORIGINS)
    is_observed = rng.random() < _OBSERVED_SHARES[origin]
    stft = examples.draw_stft(rng, corpus.rates[index], origin == "mel")
    spectrum = examples.draw_spectrum(corpus, weights, index, stft, rng)
    magnitude = np.abs(spectrum)
    first = examples.draw_band(magnitude, rng)
    band = slice(max(0, first - _MARGIN), first + CROP_BINS + _MARGIN)
    source, given = spectrum[:, band], magnitude[:, band]
    wanted = given
    if origin == "mask" or is_observed:
        interference = _draw_interference(corpus, weights, stft, band, source, rng)
    if origin == "mask":
        given = np.abs(source + interference) * mask(source, interference, rng)
        wanted = with_envelope_of(given, wanted)
    elif origin == "mel":
        given = examples.through_mel(magnitude, stft, corpus.rates[index], rng)[:, band]
        given = blur(given, rng) if rng.random() < 0.3 else given
    elif origin == "damage":
        for _ in range(pick(rng, {1: 0.8, 2: 0.2})):
            given = (pick(rng, _DAMAGES) or autoencoders[int(rng.integers(len(autoencoders)))])(given, rng)
            given = given.astype(np.float32)

    given = given.astype(np.float32)
    seen, phase_error = np.zeros((features.N_OBSERVED_INPUTS, *given.shape), np.float32), np.zeros_like(source)
    if is_observed:
        observed = _draw_observed(source, interference, rng)
        seen = features.observed_inputs(given, observed, _consistent(given * observed, stft, band), stft, band.start)
        phase_error = unit(source) * observed.conj()
    crop = np.s_[:-1, first - band.start : first - band.start + CROP_BINS]
    planes = np.concatenate([features.inputs(given[:-1], stft, band.start), seen[:, :-1]])
    return {
        "inputs": examples.cropped(planes, first - band.start),
        "conditions": features.restorer_conditions(stft, origin == "mel" and rng.random() < 0.7, is_observed),
        "given": np.ascontiguousarray(given[crop]),
        "wanted": np.ascontiguousarray(wanted[crop], np.float32),
        "phase_error": np.stack([phase_error.real[crop], phase_error.imag[crop]]),
        **examples.phase_targets(spectrum, stft, first, n_hops),
    }


def draw_magnitude(corpus: Corpus, weights: Array, rng: Generator) -> Array:
    """Draw one undamaged crop (time, frequency), for the autoencoders to learn from."""
    index = rng.choice(len(weights), p=weights)
    stft = examples.draw_stft(rng, corpus.rates[index], False)
    magnitude = np.abs(examples.draw_spectrum(corpus, weights, index, stft, rng))
    return np.ascontiguousarray(magnitude[:, examples.draw_band(magnitude, rng) :][:, :CROP_BINS])


def _draw_interference(corpus: Corpus, weights: Array, stft: STFT, band: slice, source: Array, rng: Generator) -> Array:
    """Draw this band of another recording, or of noise with a random tilt, from 8 dB above the source to 25 below."""
    if rng.random() < 0.55:
        spectrum = examples.draw_spectrum(corpus, weights, rng.choice(len(weights), p=weights), stft, rng)[:, band]
    else:
        white = stft.forward(rng.standard_normal(stft.n_fft + CROP_FRAMES * stft.hop_length, np.float32)).T
        spectrum = (white * np.arange(4, stft.n_bins + 4, dtype=np.float32) ** -rng.uniform(-0.2, 1.2))[:, band]
    gain = 10 ** (rng.uniform(-25, 8) / 20) * np.linalg.norm(source) / (np.linalg.norm(spectrum) + 1e-9)
    return np.asarray(spectrum * np.float32(gain), np.complex64)


def _draw_observed(source: Array, interference: Array, rng: Generator) -> Array:
    """Draw observed phasors: mostly the mixture's, and sometimes the true ones or unrelated ones."""
    kind = pick(rng, {"mixture": 0.9, "true": 0.04, "other": 0.03, "random": 0.03})
    if kind == "random":
        return phasor(2 * np.pi * rng.random(source.shape, np.float32))
    return unit({"mixture": source + interference, "true": source, "other": interference}[kind])


def _consistent(values: Array, stft: STFT, band: slice) -> Array:
    spectrum = np.zeros((len(values), stft.n_bins), np.complex64)
    spectrum[:, band] = values
    return stft.forward(stft.synthesise(spectrum.T, None)).T[:, band]
