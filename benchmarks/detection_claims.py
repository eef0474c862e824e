"""What the preset "auto" claims of arrays and pictures whose convention is known, and which claims are right."""

import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import verdict_cases
from common import at_its_level
from detection_cases import random_linear, random_mel, random_stft
from picture_cases import saved

import rephase
from rephase.conventions.framing import Framing
from rephase.conventions.preset import Preset, load_preset
from rephase.data.recording import Recording
from rephase.detection.conclusion import examine
from rephase.detection.curves import curve_of, stored_per_neper
from rephase.detection.findings import Detection, is_near
from rephase.detection.outcomes import outcomes
from rephase.dsp.arrays import Array
from rephase.networks.conv.examples import pick

SOURCES = {"linear": 0.2, "picture": 0.08, "preset's mel": 0.27, "other mel": 0.45}
MUSIC_SHARE = 0.15
_OF_THE_SCALE = ("compression", "gain", "exponent", "power")


class Judged(NamedTuple):
    """`claims` has each field's and each outcome's probability, and whether it holds."""

    source: str
    kind: str
    claims: dict[str, tuple[float, bool]]


def drawn_cases(audio: Path, split: str, count: int) -> Iterator[tuple[Recording, str, int]]:
    """Yield a recording, the source of its array, and a seed."""
    speech, music = (verdict_cases.recordings(audio, split, content) for content in ("speech", "music"))
    rng = np.random.default_rng(split == "test")
    for seed in rng.integers(2**31, size=count).tolist():
        pool = music if rng.random() < MUSIC_SHARE else speech
        yield pool[rng.integers(len(pool))], pick(rng, SOURCES), seed


def judged_claims(
    recording: Recording, source: str, seed: int, detect: Callable[..., Detection] = examine
) -> Judged | None:
    """Detect with `sr`, and for a third of the cases with the length too. None if that is refused."""
    logging.getLogger("rephase").setLevel(logging.ERROR)
    rng = np.random.default_rng(seed)
    array, truth, size = _made(recording, source, rng)
    try:
        found = detect(array, {"sr": truth.sr}, size if rng.random() < 1 / 3 else None)
    except rephase.InputError:
        return None
    taken, n_rows = load_preset(found.fields), array.shape[int(truth.time_first)]
    true, said = (Framing.of(preset, n_rows).explicit_fields for preset in (truth, taken))
    claims = {name: (p, is_near(name, said[name], true[name])) for name, p in found.confidence.items()}
    # Two ways to write one scale, such as a log of the power and twice that of the magnitude, are both right.
    is_same = (
        curve_of(taken)[:2] == curve_of(truth)[:2] and abs(stored_per_neper(taken) / stored_per_neper(truth) - 1) < 0.1
    )
    claims |= {name: (claims[name][0], is_same) for name in _OF_THE_SCALE[: 3 if truth.n_mels else 4] if name in claims}
    if taken.n_mels:
        masks = outcomes([true], said) if truth.n_mels and taken.time_first == truth.time_first else {}
        claims |= {name: (p, bool(masks and masks[name][0])) for name, p in found.chances.items()}
    return Judged(source, found.kind, claims)


def _made(recording: Recording, source: str, rng: np.random.Generator) -> tuple[Array, Preset, int]:
    """Return an array or a picture, its true convention, and the sound's number of samples."""
    seconds = rng.uniform(2, 4)
    if "mel" in source:
        names = [name for name in rephase.presets() if load_preset(name).n_mels and not load_preset(name).is_picture]
        preset: Any = random_mel(rng) if source == "other mel" else str(rng.choice(names))
        signal = recording.load(load_preset(preset).sr, seconds)[0]
        return rephase.spectrogram(at_its_level(signal, preset), preset), load_preset(preset), len(signal)
    signal, sr = recording.load(None, seconds)
    if source == "linear":
        array, fields, _ = random_linear(signal, sr, rng)
        return array, load_preset(fields), len(signal)
    fields = random_stft(sr, rng) | {"sr": sr, "compression": "db", "dynamic_range": 80}
    values, name = rephase.spectrogram(signal, fields), str(rng.choice(["viridis", "magma", "gray"]))
    picture = saved(values, cmap=name, origin="lower", format=str(rng.choice(["png", "jpeg"])))
    truth = fields | {"gain": 255 / float(np.ptp(values)), "highest_first": True, "colormap": name}
    return np.asarray(picture), load_preset(truth), len(signal)
