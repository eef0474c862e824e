"""Mel bands that were standardised over their own utterance. An average voice's statistics replace the lost ones.

recipes/average_voice.py measures those by frequency, as logarithms of the amplitude density, so they serve any bank.
"""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from rephase.conventions.framing import Framing
from rephase.conventions.levels import per_neper
from rephase.dsp.arrays import Array
from rephase.errors import InputError, ScaleError

STATISTICS = Path(__file__).with_name("average_voice.json")
_LOUDEST = 0.18  # the RMS that the loudest frame gets, which leaves room for a voice's peaks
_MOST_NEPERS = 30.0  # above a band's mean
_NOISE_FRAMES, _RATIOS = 400, (0.2, 3.0)  # a band at the tool's floor does not flicker at all


def statistics(hertz: Array) -> tuple[Array, Array]:
    """Return the mean and the standard deviation (bands, 1), in nepers, of a voice whose loudest frame has RMS 1."""
    mean, std = (np.interp(hertz, _table()["hertz"], _table()[name])[:, None] for name in ("mean", "std"))
    return mean, std


def restored(stored: Array, framing: Framing, is_whole: bool = True) -> Array:
    """Return the plain bands (..., bands, time) of standardised ones. Frames that hold one value are silent padding.

    In a whole array, each item gets the same level. A stream's frames keep the average voice's, up to that one.
    """
    preset, n_bands = framing.preset, stored.shape[-2]
    if not (preset.n_mels and (unit := per_neper(preset))):
        raise InputError(
            "per_utterance is for mel bands under a logarithm. For others, pass their statistics as mean= and std=."
        )
    mean, std = statistics(centres := framing.centres(n_bands))
    is_padding = (stored == stored[..., :1, :]).all(axis=-2, keepdims=True)
    if preset.per_utterance == "mean":
        std = np.reshape(preset.std or 1, (-1, 1)) / (preset.gain * unit * preset.power)
    elif is_whole:
        std = _by_texture(std, stored, is_padding, framing)
    density = stored * std.astype(stored.dtype)  # in place from here on
    np.copyto(density, -np.inf, where=is_padding)
    if density.max() > _MOST_NEPERS:
        raise ScaleError(
            f"The values run from {stored.min():.4g} to {stored.max():.4g}, too far for standardised bands.",
            "If they are not, pass per_utterance=None.",
        )
    density += mean.astype(stored.dtype)
    np.exp(density, out=density)
    if is_whole and stored.shape[-1] > 1:  # NeMo blanks the last frame of every clip, which is no padded batch
        np.copyto(density[..., -1], density[..., -2], where=is_padding[..., -1])
    rms = loudness(density, centres)
    density *= _LOUDEST / (rms.max(axis=-1, keepdims=True) + 1e-30 if is_whole else np.maximum(rms, 1))
    density **= preset.power
    density *= response(framing, n_bands).astype(stored.dtype)
    return density


def _by_texture(std: Array, stored: Array, is_padding: Array, framing: Framing) -> Array:
    """Move each deviation halfway to the one under which its band flickers as much as that of a steady noise does.

    A noisy recording's deviations are far smaller than a clean one's. Return (..., bands, 1).
    """
    preset = replace(framing.preset, n_mels=stored.shape[-2])
    noise = np.random.default_rng(0).standard_normal(framing.length(_NOISE_FRAMES), np.float32)
    nepers = np.log(Framing(preset, framing.stft).plain_values(noise) + 1e-30) / preset.power
    expected = np.abs(np.diff(nepers, 2)).mean(axis=1, keepdims=True)
    counts = ~(is_padding[..., 2:] | is_padding[..., :-2])
    sums = np.sum(np.abs(np.diff(stored, 2)), axis=-1, keepdims=True, where=counts)
    ratios = (expected * counts.sum(axis=-1, keepdims=True) + 1) / (sums * std + 1)
    return np.asarray(std * np.sqrt(ratios.clip(*_RATIOS)))


def response(framing: Framing, n_bands: int) -> Array:
    """Return the plain bands (bands, 1) that the tool makes of a sound whose amplitude density is 1 everywhere."""
    preset, stft = framing.preset, framing.stft
    emphasis = np.abs(1 - preset.preemphasis * np.exp(2j * np.pi * np.fft.rfftfreq(stft.n_fft)))
    magnitude = emphasis * preset.full_scale * np.sqrt(framing.rate / 2 * np.square(stft.taps).sum())
    return np.asarray(framing.scaled_bank(n_bands) @ magnitude[:, None] ** preset.power)


def loudness(density: Array, centres: Array) -> Array:
    """Return each frame's RMS (..., 1, time), from amplitude densities (..., bands, time) at these frequencies."""
    widths = np.diff(centres, prepend=0)[:, None].astype(density.dtype)
    return np.asarray(np.sqrt((np.square(density) * widths).sum(axis=-2, keepdims=True)))


@cache
def _table() -> dict[str, list[float]]:
    return dict(json.loads(STATISTICS.read_bytes()))
