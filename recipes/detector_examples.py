"""The detector's training examples: recordings under random conventions, read rightly or wrongly."""

import io
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import librosa
import numpy as np
import scipy.fft
from detector_sources import chart, filtered, test_signal
from numpy.random import Generator
from PIL import Image
from scipy.ndimage import gaussian_filter

from rephase.conventions import cells, colormaps
from rephase.conventions.framing import Framing
from rephase.conventions.preset import Preset, load_preset, names
from rephase.data.audio import resample
from rephase.data.degrade import blurred_mel, of_low_rank
from rephase.data.folder import folder
from rephase.data.generated import synthetic
from rephase.detection.curves import Curve, possible_curves
from rephase.detection.estimator import (
    CHOICES,
    LEAST_FRAMES,
    LEAST_ROWS,
    NUMBERS,
    RUN_FRAMES,
    Patch,
    features,
    loudest_start,
)
from rephase.detection.traits import traits
from rephase.detection.views import without_constant_ends
from rephase.dsp.arrays import Array
from rephase.networks.conv import damage
from rephase.networks.conv.examples import pick

RECORDINGS = {
    ("speech/train/*",): 0.34,
    ("extra/speech_wide/train/*",): 0.24,
    ("extra/music/train/*", "music/*", "instruments/[oft]*"): 0.19,
    ("extra/sounds/train/*",): 0.14,
}
KINDS = {"linear": 0.45, "mel": 0.43, "standardised": 0.035, "cepstral": 0.02, "logarithmic": 0.04, "other": 0.025}
WINDOWS = {"hann": 0.6, "hamming": 0.24, "blackman": 0.07, "cosine": 0.04, "tukey": 0.025, "boxcar": 0.025}
DAMAGES = {damage.blur: 0.25, damage.oversmooth: 0.2, damage.noise: 0.15, damage.floor: 0.08, damage.quantise: 0.05}
DAMAGES |= {damage.frame_by_frame: 0.06, damage.sharpen: 0.04, damage.stretch: 0.05, "low rank": 0.04, "mask": 0.08}
MEL_PRESETS = [preset for preset in map(load_preset, names()) if preset.n_mels]
CHART_SHARE, PRESET_SHARE = 0.015, 0.3  # more presets would make the network lean to them
VERSIONS, READINGS = 2, 3  # stored versions of one spectrogram, and readings of each
Signals = list[list[tuple[Array, int]]]


@dataclass
class Source:
    """A magnitude (frequency, time), or for the kinds that have none their values, and what is true of it."""

    values: Array
    labels: dict[str, Any] = field(default_factory=dict)
    framing: Framing | None = None


def load_signals(audio: Path) -> Signals:
    groups = [folder(audio, include=patterns) for patterns in RECORDINGS] + [synthetic("train", 60)]
    return [[recording.load(None, 12) for recording in group] for group in groups]


def examples(signals: Signals, rng: Generator) -> Iterator[tuple[Array, Array]]:
    """Yield some examples of one sound: the features, and the labels with NaN for those that do not apply."""
    if rng.random() < CHART_SHARE:
        yield from chart_examples(signals, rng)
        return
    source = draw_source(signals, rng)
    for _ in range(VERSIONS if min(source.values.shape) >= LEAST_ROWS and np.ptp(source.values) > 0 else 0):
        stored, curve, scale, labels = stored_version(source, rng)
        for index in range(READINGS if np.ptp(stored) > 0 else 0):
            is_right = index == 0 or (index == 1 and rng.random() < 0.7)
            if example := (right_reading if is_right else wrong_reading)(stored, curve, rng):
                found, unit, answers = example
                if is_right:
                    answers |= labels | {"scale": np.log(scale * unit)}
                yield found, coded(answers)


def coded(answers: dict[str, Any]) -> Array:
    codes = [CHOICES[name].index(answers[name]) if name in answers else np.nan for name in CHOICES]
    return np.array(codes + [answers.get(name, np.nan) for name in NUMBERS], np.float32)


def chart_examples(signals: Signals, rng: Generator) -> Iterator[tuple[Array, Array]]:
    """Yield some readings of a chart. None of them is a spectrogram."""
    group = signals[rng.integers(len(signals))]
    levels = chart(group[rng.integers(len(group))][0], rng)
    for _ in range(VERSIONS * READINGS):
        values = levels[:: rng.choice([1, -1])] if rng.random() < 0.5 else 255 - levels[:: rng.choice([1, -1])]
        values = without_constant_ends(values.T if rng.random() < 0.4 else values)
        if (patch := draw_patch(values, rng)) and np.ptp(patch.values) > 0:
            curves = list(possible_curves(float(values.min()), float(values.max())))
            logarithm = curves[rng.integers(len(curves))].logarithm(patch.values)
            yield features(patch._replace(values=logarithm))[0], coded({"kind": "other"})


def draw_source(signals: Signals, rng: Generator) -> Source:
    kind = pick(rng, KINDS)
    if kind == "other":
        shape = pick(rng, {257: 0.3, 80: 0.3, 513: 0.1, None: 0.3}) or rng.integers(16, 400), rng.integers(20, 300)
        values = rng.random(shape) if rng.random() < 0.4 else np.exp(rng.standard_normal(shape))
        return Source(values.astype(np.float32) ** rng.uniform(0.3, 2), {"kind": kind})
    group = rng.choice(len(signals) + 1, p=[*RECORDINGS.values(), 0.025, 0.065])
    signal, rate = signals[group][rng.integers(len(signals[group]))] if group < len(signals) else test_signal(rng)
    rates = {8000: 0.08, 16000: 0.3, 22050: 0.3, 24000: 0.14, 32000: 0.06, 44100: 0.09, 48000: 0.03}
    sr = rate if rng.random() < 0.6 else pick(rng, rates)
    is_mel = kind in ("mel", "standardised", "cepstral")
    preset = MEL_PRESETS[rng.integers(len(MEL_PRESETS))] if is_mel and rng.random() < PRESET_SHARE else None
    preset = preset or draw_preset(sr, is_mel, rng)
    framing = Framing.of(preset)
    n_frames = pick(rng, {None: 0.9, 128: 0.03, 256: 0.04, 257: 0.01, 80: 0.01, 320: 0.01})
    n_frames = n_frames or round(np.exp(rng.triangular(np.log(LEAST_FRAMES), np.log(330), np.log(450))))
    length = framing.length(min(n_frames, 1_500_000 // framing.stft.n_fft))
    needed = length * rate // preset.sr + 2
    start = rng.integers(max(1, len(signal) - needed))
    signal = resample(signal[start : start + needed], rate, preset.sr)[:length]
    signal = np.pad(signal, (0, max(0, framing.length(LEAST_FRAMES) - len(signal))))
    signal = filtered(signal, preset.sr, rng) if rng.random() < 0.06 else signal
    if kind == "logarithmic" and rng.random() < 0.3 and len(signal) > 16000:
        return Source(constant_q(signal, preset.sr, rng), {"kind": kind})
    values = framing.plain_values(signal) ** (1 / preset.power)
    values /= values.max() or 1
    labels: dict[str, Any] = {"kind": kind}
    if values.any() and rng.random() < (0.3 if is_mel else 0.22):
        values = damaged(values, is_mel, rng)
    if kind == "logarithmic":
        hertz = np.geomspace(rng.uniform(20, 80), preset.sr / 2, rng.integers(80, 500))
        return Source(values[np.rint(hertz / (preset.sr / 2) * (len(values) - 1)).astype(int)], labels)
    if kind == "linear":
        labels["window"] = preset.window if isinstance(preset.window, str) else preset.window[0]
        labels["dropped_rows"] = pick(rng, {"none": 0.68, "dc": 0.14, "nyquist": 0.14, "both": 0.04})
        low, high = replace(preset, dropped_rows=labels["dropped_rows"]).n_dropped
        values = values[low : len(values) - high]
    return Source(values, labels, framing)


def draw_preset(sr: int, is_mel: bool, rng: Generator) -> Preset:
    n_fft = int(np.clip(2 ** round(np.log2(sr * 0.045) + rng.normal(0, 0.85)), 256 if is_mel else 128, 4096))
    if rng.random() < 0.22:
        n_fft = int(rng.choice([320, 400, 400, 510, 640, 800, 960, 1022, 1200, 2 * rng.integers(100, 700)]))
    share = 1 if rng.random() < 0.5 else rng.uniform(0.45, 1) if rng.random() < 0.85 else rng.uniform(0.2, 0.5)
    win_length = round(n_fft * share)
    hop = pick(rng, {1 / 4: 0.14, 1 / 2: 0.06, 1 / 8: 0.03, "usual": 0.67, "any": 0.1})
    hop = {"usual": 2 ** rng.uniform(-3.2, -0.85), "any": 2 ** rng.uniform(-4.5, -0.15)}.get(hop, hop)
    window = pick(rng, {"hann": 0.9, "hamming": 0.1} if is_mel else WINDOWS)
    fields = {"sr": sr, "n_fft": n_fft, "win_length": win_length, "hop_length": max(4, round(hop * win_length))}
    fields |= {"window": ("tukey", 0.25) if window == "tukey" else window, "remove_mean": bool(rng.random() < 0.03)}
    fields |= {"preemphasis": 0.97 * (rng.random() < (0.2 if is_mel else 0.08))}
    if is_mel:
        bands = {24: 0.03, 40: 0.1, 64: 0.12, 80: 0.25, 96: 0.04, 100: 0.05, 128: 0.24, 256: 0.08, 512: 0.02, 0: 0.07}
        lowest = pick(rng, {0: 0.5, 20: 0.08, 40: 0.08, 60: 0.05, 85: 0.05, 125: 0.04, rng.uniform(0, 150): 0.2})
        highest = pick(rng, {np.inf: 0.5, 7600: 0.08, 8000: 0.14, 4000 * 2 ** rng.uniform(0, 2.2): 0.28})
        fields |= {
            "n_mels": min(pick(rng, bands) or int(rng.integers(20, 260)), n_fft // 3),
            "power": pick(rng, {1.0: 0.5, 2.0: 0.5}),
            "fmin": lowest,
            "fmax": min(sr / 2, highest),
            "htk": (htk := bool(rng.random() < 0.4)),
            "norm": None if rng.random() < (0.8 if htk else 0.05) else "slaney",
        }
    return Preset(**fields, pad_mode=pick(rng, {"constant": 0.5, "reflect": 0.5}))


def constant_q(signal: Array, sr: int, rng: Generator) -> Array:
    per_octave, lowest = pick(rng, {12: 0.5, 24: 0.25, 36: 0.25}), rng.uniform(27, 65)
    n_bins = per_octave * min(int(rng.integers(6, 9)), int(np.log2(0.45 * sr / lowest)))
    hop = pick(rng, {512: 0.5, 256: 0.35, 128: 0.15})
    with warnings.catch_warnings(action="ignore"):
        return np.abs(
            librosa.cqt(signal, sr=sr, hop_length=hop, fmin=lowest, n_bins=n_bins, bins_per_octave=per_octave)
        )


def damaged(values: Array, is_mel: bool, rng: Generator) -> Array:
    harm = pick(rng, DAMAGES)
    if is_mel and harm in ("low rank", "mask", damage.floor):
        return blurred_mel(values, rng.uniform(0.5, 2))
    if harm == "low rank":
        return of_low_rank(values[:, :200], int(rng.integers(8, 40)))
    if harm == "mask":
        noise = (rng.standard_normal(values.T.shape) * np.quantile(values, rng.uniform(0.5, 0.95))).astype(np.float32)
        masked = values * damage.mask(values.T, noise, rng).T
        masked[rng.integers(len(values) // 6, 2 * len(values)) :] = 0
        return masked
    return np.asarray(harm(values.T.astype(np.float32), rng).T)


def stored_version(source: Source, rng: Generator) -> tuple[Array, Curve, float, dict[str, Any]]:
    """Return the values as a tool might store them, their curve, the nepers in one unit of its log, and the labels."""
    values, labels = source.values / source.values.max(), dict(source.labels)
    is_logarithm = labels["kind"] in ("standardised", "cepstral")
    shape, scale = "log" if is_logarithm else pick(rng, {"log": 0.62, "power": 0.32, "log1p": 0.06}), 1.0
    if shape == "log":
        floor = max(10 ** -rng.uniform(2.7, 6) if rng.random() < 0.6 else 0, 1e-9)
        floor = min(floor, max(np.quantile(values[:, ::8], 0.6), 1e-9))
        if labels["kind"] in ("mel", "linear") and rng.random() < 0.05:  # a quiet sound lies mostly under a fixed floor
            floor = float(np.clip(np.quantile(values[:, ::8], rng.uniform(0.5, 0.95)), 1e-9, 0.1))
        values = np.log(np.maximum(values, floor) if rng.random() < 0.75 else values + floor)
        if labels["kind"] in ("mel", "linear") and rng.random() < (0.2 if labels["kind"] == "mel" else 0.06):
            values = as_predicted(values, rng)
    else:
        exponent = pick(
            rng, {1: 0.6, 2: 0.4} if shape == "log1p" else {1: 0.4, 2: 0.25, 0.5: 0.1, 0.3: 0.1, 0.25: 0.15}
        )
        values, scale = values**exponent, 1 / exponent
        values = np.log1p(values * 10 ** rng.uniform(0.5, 3.5)) if shape == "log1p" else values
    if labels["kind"] == "standardised":  # by its own statistics, or by a corpus's, which are a little off
        errors = gaussian_filter(rng.standard_normal((2, len(values), 1)), (0, len(values) / 15, 0))
        errors *= rng.uniform(0, 0.4) * (rng.random() < 0.7) / errors.std()
        spread = values.std(axis=1, keepdims=True) + 0.05
        values = values - values.mean(axis=1, keepdims=True) + errors[0] * spread
        values = values / (spread * np.exp(errors[1] / 3)) if rng.random() < 0.8 else values
    if labels["kind"] == "cepstral":
        count = min(len(values), pick(rng, {13: 0.3, 20: 0.35, 40: 0.25, 80: 0.05, 128: 0.05}))
        values = scipy.fft.dct(values + rng.uniform(-2, 8), axis=0, norm="ortho")[:count]
        values *= 1 + 11 * np.sin(np.pi * np.arange(count) / 22)[:, None] * (count <= 20 and rng.random() < 0.3)
    n_rows, n_frames = values.shape
    is_picture = not is_logarithm and rng.random() < (0.5 if shape == "log" else 0.3 * (scale > 1))
    if is_picture:
        lowest = values.min() if shape == "log" else 0
        unit = (values.max() - lowest) / 255 or 1
        values = as_a_picture((values - lowest) / unit, rng, may_resize=shape == "log")
        scale *= unit if shape == "log" else 1
    for name, before, after in zip(("resized_rows", "resized_frames"), (n_rows, n_frames), values.shape, strict=True):
        labels[name] = "yes" if abs(after - before) > 2 else "no"
    if len(values) != n_rows:
        labels.pop("dropped_rows", None)
    if source.framing and labels["kind"] in ("linear", "mel"):
        labels |= traits(source.framing, len(values), source.framing.stft.hop_length * n_frames / values.shape[1])
        if labels["kind"] == "linear":
            del labels["power"]
    return values.astype(np.float32), Curve(shape), scale if "overlap" in labels else np.nan, labels


def as_predicted(logarithms: Array, rng: Generator) -> Array:
    """Imitate a network that learnt clipped values: they are smooth, and hover about the limits."""
    low, high = np.quantile(
        logarithms[:, ::4], (rng.uniform(0, 0.55), 1 if rng.random() < 0.7 else rng.uniform(0.97, 1))
    )
    smooth = np.log(damage.oversmooth(np.exp(logarithms.clip(low, high)).T, rng).T)
    smooth = gaussian_filter(smooth, rng.uniform(0, (0.7, 1.2)), mode="nearest")
    error = gaussian_filter(rng.standard_normal(smooth.shape, np.float32), rng.uniform(0.3, 2, 2))
    smooth += rng.uniform(0.005, 0.08) * error / error.std()
    return np.asarray(smooth.clip(low, high) if rng.random() < 0.5 else smooth)


def as_a_picture(levels: Array, rng: Generator, may_resize: bool) -> Array:
    step = pick(rng, {1: 0.88, 2: 0.05, 13: 0.03, 28: 0.04}) if may_resize else 1
    image = Image.fromarray((np.rint(levels / step) * step).clip(0, 255).astype(np.uint8)[::-1])
    if may_resize and rng.random() < 0.5:
        sizes = [round(np.clip(size * 2 ** rng.uniform(-1.5, 1.6 + (size < 130)), 64, 700)) for size in image.size]
        sizes = [int(rng.choice([128, 224, 256, 512]))] * 2 if rng.random() < 0.2 else sizes
        kinds = Image.Resampling
        method = pick(rng, {kinds.NEAREST: 0.4, kinds.BILINEAR: 0.25, kinds.BICUBIC: 0.2, kinds.LANCZOS: 0.15})
        image = image.resize(sizes, method)
    if rng.random() > 0.25:
        return cells.without_repeats(np.asarray(image, np.float32))[::-1]
    name = pick(rng, {"gray": 0.4, "viridis": 0.25, "magma": 0.25, "jet": 0.1})
    painted = Image.fromarray(colormaps.table(name)[np.asarray(image)])
    painted.save(buffer := io.BytesIO(), "JPEG", quality=int(rng.choice([75, 75, rng.integers(60, 96)])))
    return colormaps.levels_of(np.asarray(Image.open(buffer), np.float32), name, checks_fit=False)[::-1]


def right_reading(stored: Array, curve: Curve, rng: Generator) -> tuple[Array, float, dict[str, Any]] | None:
    patch = draw_patch(stored, rng)
    if patch is None:
        return None
    found = features(patch._replace(values=curve.logarithm(patch.values)))
    return *found, {"wrong_curve": "no", "transposed": "no", "flipped": "no"}


def wrong_reading(stored: Array, curve: Curve, rng: Generator) -> tuple[Array, float, dict[str, Any]] | None:
    fault = pick(rng, {"wrong_curve": 0.5, "transposed": 0.2, "flipped": 0.3})
    if curve.shape == "log" and rng.random() < 0.7:  # as normalised for a network, or as an image
        stored = (stored - stored.min() + np.ptp(stored) * rng.uniform(0, 0.3) * (rng.random() < 0.3)) / np.ptp(stored)
        stored *= pick(rng, {1: 0.6, 255: 0.25, 8: 0.15})
    stored = stored[::-1] if fault == "flipped" or rng.random() < 0.3 else stored
    is_transposed = fault == "transposed" or (fault == "wrong_curve" and rng.random() < 0.3)
    patch = draw_patch(stored.T if is_transposed else stored, rng)
    if patch is None:
        return None
    values = right = curve.logarithm(patch.values)
    if fault == "wrong_curve":
        given = patch.values if rng.random() < 0.8 else patch.values.max() - patch.values
        others = [each.logarithm(given) for each in possible_curves(float(given.min()), float(given.max()))]
        if np.ptp(right[::3, ::3]) == 0:
            return None
        with np.errstate(all="ignore"):
            likeness = np.corrcoef([each[::3, ::3].ravel() for each in (right, *others)])[0, 1:]
        if not len(wrong := np.flatnonzero(likeness < 0.995)):  # the others are as good as right
            return None
        values = others[wrong[likeness[wrong].argmax()] if rng.random() < 0.4 else rng.choice(wrong)]
    faults = ["wrong_curve", "transposed", "flipped"]
    answers = {name: "yes" if name == fault else "no" for name in faults[: faults.index(fault) + 1]}
    return *features(patch._replace(values=values)), answers


def draw_patch(values: Array, rng: Generator) -> Patch | None:
    if len(values) < LEAST_ROWS or values.shape[1] < LEAST_FRAMES:
        return None
    if rng.random() < 0.4:
        return Patch.of(values, loudest_start(values))
    return Patch.of(values, rng.integers(max(1, values.shape[1] - RUN_FRAMES + 1)), rng.random())
