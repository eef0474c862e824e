"""The restorer's training examples: crops whose magnitude is damaged or masked, some with an observed phase."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from rephase.dsp.arrays import Array, phasor, unit
from rephase.dsp.stft import STFT
from rephase.networks.conv import damage, examples, features
from rephase.networks.conv.damage import Damage
from rephase.networks.conv.examples import CROP_BINS, CROP_FRAMES, pick
from rephase.networks.corpus import Corpus

_ORIGINS = {"damage": 0.58, "mask": 0.22, "mel": 0.09, "exact": 0.11}
_DAMAGES: dict[Damage | None, float] = {  # None is an autoencoder
    None: 0.27,
    damage.blur: 0.15,
    damage.noise: 0.19,
    damage.frame_by_frame: 0.1,
    damage.stretch: 0.08,
    damage.quantise: 0.07,
    damage.floor: 0.07,
    damage.sharpen: 0.07,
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
        given = np.abs(source + interference) * damage.mask(source, interference, rng)
        wanted = damage.with_envelope_of(given, wanted)
    elif origin == "mel":
        given = examples.through_mel(magnitude, stft, corpus.rates[index], rng)[:, band]
        given = damage.blur(given, rng) if rng.random() < 0.3 else given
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
