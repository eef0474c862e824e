"""Perceptual metrics: PESQ, STOI, ESTOI, Zimtohrli and OPS, guarded against input that their libraries mishandle."""

import threading
import warnings
from typing import Any

import numpy as np

from rephase.data.audio import resample
from rephase.errors import InputError, optional_library
from rephase.metrics.pairs import checked_pair

# PESQ's code has room for 50 utterances and writes past it. Each takes at least 0.4 s with its pause.
_PESQ_PIECE_SECONDS = 20
_LIBRARY_STATE = threading.Lock()  # pesq has C globals, and pystoi draws from NumPy's global generator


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
            with _LIBRARY_STATE:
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
    with _LIBRARY_STATE, warnings.catch_warnings():
        warnings.filterwarnings("error", "Not enough STFT frames")
        state = np.random.get_state()
        np.random.seed(0)
        try:
            return float(pystoi.stoi(*pair, round(sr), extended=extended))
        except RuntimeWarning:
            raise InputError("The signal is too short: STOI needs 0.4 s that are not silent.") from None
        finally:
            np.random.set_state(state)


def zimtohrli(reference: Any, estimate: Any, sr: float) -> float:
    """The mean opinion score, 1 to 5, that Google's Zimtohrli predicts. It hears the full band, of any sound.

    It needs the `zimtohrli` extra.
    """
    try:
        from zimtohrli import mos_from_signals
    except ImportError:
        raise InputError("needs the zimtohrli extra: pip install '.[zimtohrli]'") from None
    pair, peak = checked_pair(reference, estimate, sr, least_seconds=0.25), float(np.abs(np.asarray(reference)).max())
    # Its model of hearing depends on the level.
    return float(mos_from_signals(*(resample(signal * peak, sr, 48000).astype(np.float32) for signal in pair)))


def ops(reference: Any, estimate: Any, sr: float, noise: Any = None) -> float:
    """PEASS's overall perceptual score, 0 to 100, with `noise` as the interfering source.

    It needs the `peass` extra, which is GPL-3, and whose agreement with the MATLAB original is unchecked.
    """
    try:
        import peass
    except ImportError:
        raise InputError("needs the peass extra: pip install '.[peass]'") from None
    clean, degraded = checked_pair(reference, estimate, sr, least_seconds=0.5)
    peak = float(np.abs(np.asarray(reference)).max())  # its model of hearing depends on the level
    sources = [clean] if noise is None else checked_pair(reference, noise, sr)
    columns = [(signal * peak)[:, None] for signal in (*sources, degraded)]
    scores = peass.predict_perceptual_evaluation_scores(columns[:-1], columns[-1], sampling_frequency_hz=float(sr))
    return float(scores.overall_perceptual_score)
