"""The mel networks' training examples: crops under random banks, some as wrong as a network's prediction."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter

from rephase.dsp.arrays import Array
from rephase.dsp.mel import filter_bank
from rephase.dsp.stft import STFT
from rephase.networks.conv import damage
from rephase.networks.conv.damage import Damage
from rephase.networks.conv.examples import draw_spectrum, pick
from rephase.networks.corpus import Corpus
from rephase.networks.mel.features import Guess, Layout
from rephase.solvers.problem import Mel

_CROP_AREA = 5120  # frames times bins of the low band
_INEXACT_SHARE, _OFFSET_SHARE = 0.33, 0.04


class Setting(NamedTuple):
    sr: int
    n_fft: int
    win_length: int
    hop_length: int
    n_mels: int
    power: int = 1
    fmin: float = 0
    fmax: float | None = None
    htk: bool = False
    window: str = "hann"


_SETTINGS = {
    Setting(22050, 1024, 1024, 256, 80, fmax=8000): 0.3,  # Tacotron 2, HiFi-GAN
    Setting(22050, 1024, 1024, 256, 80): 0.03,  # Coqui
    Setting(24000, 1024, 1024, 256, 100): 0.04,  # BigVGAN
    Setting(24000, 1024, 1024, 256, 100, htk=True): 0.04,  # Vocos
    Setting(16000, 1024, 1024, 256, 80, fmin=90, fmax=7600): 0.04,  # AutoVC
    Setting(16000, 400, 400, 160, 80, 2): 0.06,  # Whisper
    Setting(16000, 400, 400, 160, 128, 2): 0.02,
    Setting(16000, 512, 400, 160, 80, 2, fmin=20, htk=True): 0.04,  # Kaldi
    Setting(16000, 400, 400, 200, 128, 2, htk=True): 0.03,  # torchaudio
    Setting(22050, 2048, 2048, 512, 128, 2): 0.07,  # librosa
    Setting(44100, 4410, 4410, 441, 512, fmax=10000, htk=True): 0.03,  # Riffusion
    None: 0.3,  # any other
}


class Crop(NamedTuple):
    layout: Layout
    guess: Guess
    spectrum: Array  # the true one, (time, frequency), with one more frame
    is_exact: bool


def draw_crop(corpus: Corpus, weights: Array, autoencoders: Sequence[Damage], rng: Generator) -> Crop:
    layout, bank, spectrum, levels = draw_levels(corpus, weights, rng)
    is_exact = rng.random() > _INEXACT_SHARE
    if not is_exact:
        for _ in range(pick(rng, {1: 0.75, 2: 0.25})):
            harm = pick(rng, _DAMAGES) or autoencoders[int(rng.integers(len(autoencoders)))]
            levels = harm(levels, rng).astype(np.float32)
    elif rng.random() < 0.1:  # stored in 8 or 16 bits, and as good as exact
        levels = levels * np.exp(10 ** rng.uniform(-3, -1.5) * (2 * rng.random(levels.shape, np.float32) - 1))
    if rng.random() < 0.3:  # most tools take the log above a floor
        levels = np.maximum(levels, np.float32(10 ** rng.uniform(-5.5, -3.8)))
    mel = levels**layout.power * bank.sum(axis=1)
    return Crop(layout, layout.guess(Mel(mel.T, bank, layout.power).first_guess().T, mel), spectrum, is_exact)


def draw_levels(corpus: Corpus, weights: Array, rng: Generator) -> tuple[Layout, Array, Array, Array]:
    """Draw a layout, its bank, a spectrum (time, frequency), and each band's mean magnitude (time, bands)."""
    layout, bank = _prepared(pick(rng, _SETTINGS) or _draw_setting(rng))
    n_frames = int(np.clip(_CROP_AREA // layout.n_low, 32, 96))
    spectrum = draw_spectrum(
        corpus, weights, rng.choice(len(weights), p=weights), layout.stft, rng, n_frames, layout.sr
    )
    if rng.random() < _OFFSET_SHARE:
        offset = np.fft.rfft(layout.stft.taps / layout.stft.taps.sum()) * 10 ** rng.uniform(-2, 0.7)
        spectrum += offset.astype(np.complex64)
        spectrum /= max(1, np.abs(spectrum).max())
    means = np.abs(spectrum[:-1, : layout.n_bins]) ** layout.power @ bank.T / bank.sum(axis=1)
    return layout, bank, spectrum, means ** (1 / layout.power)


def _draw_setting(rng: Generator) -> Setting:
    sr = pick(rng, {16000: 0.4, 22050: 0.2, 24000: 0.15, 32000: 0.05, 44100: 0.15, 48000: 0.05})
    win_length = round(sr * 0.046 * 2 ** np.clip(rng.normal(0, 0.6), -1.3, 1.5))
    n_fft = 1 << (win_length - 1).bit_length()
    if rng.random() < 0.6:
        n_fft = win_length = 2 ** round(np.log2(win_length))
    hop = pick(rng, {1 / 4: 0.55, 1 / 2: 0.1, 1 / 8: 0.07, None: 0.28}) or rng.uniform(1 / 8, 1 / 2)
    n_mels = pick(rng, {40: 0.13, 64: 0.15, 80: 0.3, 100: 0.07, 128: 0.22, 160: 0.05, 256: 0.06, 512: 0.02})
    others: dict[str, Any] = {
        "power": pick(rng, {1: 0.5, 2: 0.5}),
        "fmin": pick(rng, {0: 0.6, 20: 0.1, 40: 0.1, 80: 0.12, 125: 0.08}),
        "fmax": min(sr / 2, pick(rng, {np.inf: 0.6, 7600: 0.15, 8000: 0.2, 16000: 0.05})),
        "htk": rng.random() < 0.35,
        "window": pick(rng, {"hann": 0.85, "hamming": 0.15}),
    }
    return Setting(sr, n_fft, win_length, round(hop * win_length), min(n_mels, n_fft // 3), **others)


@lru_cache(maxsize=64)
def _prepared(setting: Setting) -> tuple[Layout, Array]:
    """Return a setting's layout and its bank (bands, frequency), without empty bands or bins above the last."""
    sr, n_fft, win_length, hop_length, n_mels, power, fmin, fmax, htk, window = setting
    bank = filter_bank(sr, n_fft, n_mels, fmin, fmax, htk, None if htk else "slaney").astype(np.float32)
    bank = bank[bank.any(axis=1)]
    layout = Layout(bank, power, STFT(n_fft, hop_length, win_length, window, center=False), sr)
    return layout, np.ascontiguousarray(bank[:, : layout.n_bins])


def _blur(levels: Array, rng: Generator) -> Array:
    sigma = rng.uniform((0.4, 0), (1.5, 0.9))
    return np.exp(gaussian_filter(np.log(levels + 1e-6), sigma, mode="nearest"))


def _drift(levels: Array, rng: Generator) -> Array:
    """Oversmooth the levels, and add a small error that varies slowly."""
    error = gaussian_filter(rng.standard_normal(levels.shape, np.float32), rng.uniform(0.3, 2, 2))
    return np.asarray(damage.oversmooth(levels, rng) * np.exp(rng.uniform(0.03, 0.25) * error / error.std()))


_DAMAGES: dict[Damage | None, float] = {  # None is an autoencoder
    None: 0.3,
    _blur: 0.25,
    damage.oversmooth: 0.17,
    _drift: 0.12,
    damage.noise: 0.1,
    damage.stretch: 0.06,
}
