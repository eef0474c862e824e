"""Arrays and pictures as people make them with librosa and matplotlib, each with the fields that describe it."""

from collections.abc import Callable
from typing import Any

import librosa
import librosa.display
import numpy as np
from numpy.random import Generator

from rephase.conventions.preset import load_preset, names
from rephase.dsp.arrays import Array
from rephase.networks.conv.examples import pick

Fields = dict[str, Any]


def random_stft(sr: int, rng: Generator) -> Fields:
    """Draw usual sizes: a window as long as the FFT or of a round duration, and a share of it or a round hop."""
    times = 1 if sr < 32000 else 2
    n_fft = times * pick(rng, {256: 0.1, 400: 0.08, 512: 0.34, 1024: 0.3, 2048: 0.18})
    shorter = [size for ms in (20, 25, 40, 50, 100) if n_fft / 2 < (size := sr * ms // 1000) < n_fft]
    length = int(rng.choice(shorter)) if shorter and rng.random() < 0.35 else n_fft
    round_hops = [hop for hop in (sr // 100, sr // 80, sr // 50, 128, 256) if length / 8 <= hop <= length / 2]
    hop = length // pick(rng, {4: 0.55, 2: 0.27, 8: 0.18})
    hop = int(rng.choice(round_hops)) if round_hops and rng.random() < 0.3 else hop
    window = pick(rng, {"hann": 0.7, "hamming": 0.22, "blackman": 0.08})
    return {"n_fft": n_fft, "win_length": length, "hop_length": hop, "window": window}


def _stretched(values: Array, top: float) -> tuple[Array, Fields]:
    gain = top / float(np.ptp(values))
    return (values - values.min()) * gain, {"compression": "db", "gain": gain, "offset": -gain * float(values.min())}


def _in_8_bits(values: Array) -> tuple[Array, Fields]:
    levels, fields = _stretched(values, 255)
    return np.rint(levels).astype(np.uint8), fields


def _standard_scores(values: Array) -> tuple[Array, Fields]:
    mean, std = float(values.mean()), float(values.std())
    return (values - mean) / std, {"compression": "log", "mean": mean, "std": std}


SCALES: dict[str, Callable[[Array], tuple[Array, Fields]]] = {
    "magnitude": lambda S: (S, {}),
    "power": lambda S: (S**2, {"power": 2}),
    "root": lambda S: (S**0.3, {"compression": "root", "exponent": 0.3}),
    "log1p": lambda S: (np.log1p(S), {"compression": "log1p"}),
    "log": lambda S: (np.log(S + 1e-7), {"compression": "log"}),
    "log10 of the power": lambda S: (np.log10(S**2 + 1e-10), {"compression": "log10", "power": 2}),
    "dB": lambda S: (librosa.amplitude_to_db(S), {"compression": "db"}),
    "dB from 0 to 1": lambda S: _stretched(librosa.amplitude_to_db(S), 1),
    "dB in 8 bits": lambda S: _in_8_bits(librosa.amplitude_to_db(S, top_db=None)),
    "standard scores": lambda S: _standard_scores(np.log(S + 1e-6)),
}


def random_linear(signal: Array, sr: int, rng: Generator) -> tuple[Array, Fields, str]:
    """Return the signal under a random linear convention, its fields, and the name of its scale."""
    fields = random_stft(sr, rng) | {"pad_mode": pick(rng, {"constant": 0.5, "reflect": 0.5})}
    magnitude, scale = np.abs(librosa.stft(signal, **fields)), str(rng.choice(list(SCALES)))
    fields["dropped_rows"] = pick(rng, {"none": 0.76, "dc": 0.12, "nyquist": 0.12})
    array, compression = SCALES[scale](
        {"none": magnitude, "dc": magnitude[1:], "nyquist": magnitude[:-1]}[fields["dropped_rows"]]
    )
    fields |= compression | {
        "sr": sr,
        "highest_first": bool(rng.random() < 0.2),
        "time_first": bool(rng.random() < 0.3),
    }
    array = array[::-1] if fields["highest_first"] else array
    return array.T if fields["time_first"] else array, fields, scale


MEL_SCALES: list[Fields] = [
    {"compression": "log", "floor": 1e-5},
    {"compression": "log", "floor": 1e-5},
    {"compression": "log", "log_offset": 1e-6},
    {"compression": "log10", "floor": 1e-10},
    {"compression": "db", "dynamic_range": 80},
    {"compression": "db", "floor": 1e-10},
    {"compression": "db", "dynamic_range": 80, "gain": 0.0125, "offset": 0.6},
    {"compression": "none"},
]


def random_mel(rng: Generator) -> Fields:
    """Draw a mel convention that is no preset's. Most fields are round numbers, and some are anything."""
    sr = pick(rng, {16000: 0.3, 22050: 0.27, 24000: 0.17, 32000: 0.07, 44100: 0.12, 48000: 0.07})
    fields = random_stft(sr, rng) | {"sr": sr, "window": pick(rng, {"hann": 0.9, "hamming": 0.1})}
    while not 0.02 <= fields["win_length"] / sr <= 0.13:
        fields |= random_stft(sr, rng) | {"window": fields["window"]}
    if rng.random() < 0.25:
        length = sr * int(rng.choice([25, 40, 50, 64, 80])) // 2000 * 2
        hop = round(length * rng.uniform(0.15, 0.45)) if rng.random() < 0.4 else length // int(rng.choice([4, 4, 5]))
        fields |= {"n_fft": length, "win_length": length, "hop_length": hop}
    tops = {np.inf: 0.45, 8000: 0.2, 7600: 0.1, 12000: 0.04, 16000: 0.04, None: 0.17}
    is_htk = bool(rng.random() < 0.3)
    fields |= {
        "n_mels": min(pick(rng, {40: 0.05, 64: 0.13, 80: 0.37, 96: 0.05, 100: 0.1, 128: 0.3}), fields["n_fft"] // 4),
        "fmin": pick(
            rng, {0: 0.55, 20: 0.08, 40: 0.08, 50: 0.08, 80: 0.06, int(rng.integers(81, 130)): 0.07, 30: 0.08}
        ),
        "fmax": min(pick(rng, tops) or round(rng.uniform(0.5, 1) * sr / 2, -2), sr / 2),
        "htk": is_htk,
        "norm": None if rng.random() < (0.8 if is_htk else 0.05) else "slaney",
        "power": pick(rng, {1.0: 0.55, 2.0: 0.45}),
        "preemphasis": 0.97 * (rng.random() < 0.1),
        "time_first": bool(rng.random() < 0.25),
        **MEL_SCALES[rng.integers(len(MEL_SCALES))],
    }
    presets = (load_preset(name) for name in names())
    own = sr, fields["hop_length"], fields["n_mels"], fields["fmin"], fields["fmax"], is_htk
    is_known = any(own == (p.sr, p.hop_length, p.n_mels, p.fmin, p.top_hz, p.htk) for p in presets)
    return random_mel(rng) if is_known else fields
