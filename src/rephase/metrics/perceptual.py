"""Perceptual metrics: PESQ, STOI, Zimtohrli, ViSQOL and OPS, guarded against input that their libraries mishandle."""

import warnings
from functools import cache
from typing import Any

import numpy as np

from rephase.data.audio import resample
from rephase.errors import InputError, SetupError, optional_library
from rephase.metrics.extras import LIBRARY_STATE, extra_library, fixed_numpy_seed
from rephase.metrics.pairs import checked_pair, unscaled_pair

# PESQ's code has room for 50 utterances and writes past it. Each takes at least 0.4 s with its pause.
_PESQ_PIECE_SECONDS = 20
_VISQOL_RATES = {"audio": 48000, "speech": 16000}


def pesq(reference: Any, estimate: Any, sr: float) -> float:
    """Wide-band PESQ (ITU-T P.862.2) at 16 kHz; narrow-band at 8 kHz if `sr` is below 16 kHz.

    A signal over 20 s is cut into equal pieces, and the score is the mean of those that hold speech.
    """
    library = optional_library("pesq", "PESQ")
    pair = checked_pair(reference, estimate, sr, least_seconds=0.25)
    rate, mode = (16000, "wb") if sr >= 16000 else (8000, "nb")
    signals = np.stack([resample(signal, sr, rate) for signal in pair])
    scores = []
    for clean, degraded in np.array_split(signals, -(-signals.shape[1] // (_PESQ_PIECE_SECONDS * rate)), axis=1):
        if np.abs(clean).max() < 1e-4:
            continue
        if np.abs(degraded).max() < 1e-9:
            raise InputError("The estimate is silent where the reference is not.")
        try:
            with LIBRARY_STATE:
                scores.append(library.pesq(rate, clean, degraded, mode))
        except library.NoUtterancesError:
            continue
        except (library.PesqError, ValueError) as error:
            raise InputError(f"PESQ cannot score this signal ({error}).") from error
    if not scores:
        raise InputError("PESQ found no speech in the reference.")
    return float(np.mean(scores))


def stoi(reference: Any, estimate: Any, sr: float) -> float:
    """Short-time objective intelligibility (Taal et al. 2011)."""
    return _stoi(reference, estimate, sr, extended=False)


def estoi(reference: Any, estimate: Any, sr: float) -> float:
    """Extended STOI (Jensen and Taal 2016)."""
    return _stoi(reference, estimate, sr, extended=True)


def _stoi(reference: Any, estimate: Any, sr: float, extended: bool) -> float:
    pystoi = optional_library("pystoi", "STOI")
    pair = checked_pair(reference, estimate, sr, least_seconds=0.4)
    with fixed_numpy_seed(), warnings.catch_warnings():
        warnings.filterwarnings("error", "Not enough STFT frames")
        try:
            return float(pystoi.stoi(*pair, round(sr), extended=extended))
        except RuntimeWarning:
            raise InputError("The signal is too short: STOI needs 0.4 s that are not silent.") from None


def zimtohrli(reference: Any, estimate: Any, sr: float) -> float:
    """The mean opinion score, 1 to 5, that Google's Zimtohrli predicts. It hears the full band, of any sound.

    It needs the `zimtohrli` extra.
    """
    library = extra_library("zimtohrli", "zimtohrli")
    pair = unscaled_pair(reference, estimate, sr, least_seconds=0.25)
    return float(library.mos_from_signals(*(resample(signal, sr, 48000).astype(np.float32) for signal in pair)))


def visqol(reference: Any, estimate: Any, sr: float, mode: str = "audio") -> float:
    """The mean opinion score, 1 to 5, that ViSQOL v3 predicts. It needs the `visqol` extra.

    `mode` is "audio", at 48 kHz, or "speech", at 16 kHz with the lattice model.
    """
    if mode not in _VISQOL_RATES:
        raise SetupError(f"ViSQOL's mode must be 'audio' or 'speech', not {mode!r}.")
    pair, rate = unscaled_pair(reference, estimate, sr, least_seconds=1), _VISQOL_RATES[mode]
    if not pair[1].any():
        raise InputError("The estimate is silent.")
    model = _visqol_model(mode)
    try:
        with LIBRARY_STATE:
            return float(model.measure_from_arrays(*(resample(signal, sr, rate) for signal in pair), rate).moslqo)
    except ValueError as error:
        raise InputError(f"ViSQOL cannot score this signal ({error}).") from error


@cache
def _visqol_model(mode: str) -> Any:
    model = extra_library("visqol", "visqol").VisqolApi()
    if mode == "speech":  # without it, the library would change to another scale
        extra_library("ai_edge_litert", "visqol")
    model.create(mode, use_lattice_model=mode == "speech")
    return model


def ops(reference: Any, estimate: Any, sr: float, noise: Any = None) -> float:
    """PEASS's overall perceptual score, 0 to 100, with `noise` as the interfering source.

    It needs the `peass` extra, which is GPL-3, and whose agreement with the MATLAB original is unchecked.
    """
    peass = extra_library("peass", "peass")
    clean, degraded = unscaled_pair(reference, estimate, sr, least_seconds=0.5)
    sources = [clean] if noise is None else unscaled_pair(reference, noise, sr)
    columns = [signal[:, None] for signal in (*sources, degraded)]
    scores = peass.predict_perceptual_evaluation_scores(columns[:-1], columns[-1], sampling_frequency_hz=float(sr))
    return float(scores.overall_perceptual_score)
