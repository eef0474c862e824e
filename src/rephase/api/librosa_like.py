"""Functions with the signatures of librosa's, so that switching means changing an import."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rephase import pipeline
from rephase.api.functions import librosas_convention
from rephase.conventions.preset import STFT_KEYWORDS
from rephase.dsp.arrays import Array, as_real, check_spectrogram_shape
from rephase.dsp.mel import hertz_of
from rephase.errors import InputError, check_choice, check_integer, check_number, check_positive, unknown
from rephase.limits import MAX_FFT
from rephase.pipeline.check import checked
from rephase.pipeline.describe import Source, as_stored, describe
from rephase.pipeline.render import stacked
from rephase.solvers.problem import Problem
from rephase.solvers.projection.griffin_lim import FastGLA
from rephase.solvers.segments import is_long, spans

_MEL_FIELDS = (*STFT_KEYWORDS, "sr", "power", "fmin", "fmax", "htk", "norm", "n_mels")
_MEL_OPTIONS = ("n_iter", "exact", "fill_band", "init")
_DRAWN_AT_ONCE = 2**16
_MOST_DB = 200


def griffinlim(
    S: Any,
    *,
    n_iter: int = 32,
    hop_length: int | None = None,
    win_length: int | None = None,
    n_fft: int | None = None,
    window: Any = "hann",
    center: bool = True,
    dtype: Any = None,
    length: Any = None,
    pad_mode: Any = "constant",
    momentum: float = 0.99,
    init: str | None = "random",
    rng: Any = None,
    random_state: int | np.random.RandomState | np.random.Generator | None = None,
) -> Array:
    """Fast Griffin-Lim, with the arguments and the result of ``librosa.griffinlim``.

    `reconstruct` sounds much better, and is still faster than librosa.

    Parameters
    ----------
    length : int, or one for each item of a batch, optional
        As in `reconstruct`.
    rng : int, sequence of int, Generator or RandomState, optional
        Gives the start that it gives in librosa 1: a seed goes to ``numpy.random.default_rng``.
    random_state : int, Generator or RandomState, optional
        Gives the start that it gave in librosa 0.11: a seed goes to ``numpy.random.RandomState``.
    """
    if (stored := as_stored(S)).values.dtype.kind == "c":
        raise InputError("The array is complex, and Griffin-Lim would discard its phase. Call reconstruct(X).")
    sizes = n_fft, hop_length, win_length, window, center, pad_mode
    convention = librosas_convention(stored, dict(zip(STFT_KEYWORDS, sizes, strict=True)))
    given = checked(stored.values, convention, length, seeks_padding=False, checks_values=False)
    magnitude, stft, solver = given.values, given.framing.solved_stft, FastGLA(n_iter=n_iter, momentum=momentum)
    if momentum > 1:
        warnings.warn(f"A momentum of {momentum} is above 1, where Griffin-Lim can be unstable.", stacklevel=2)
    generator = _generator(rng, random_state)
    if init is not None and not (isinstance(init, str) and init == "random"):
        raise InputError("init must be 'random' or None. To start from a phase or a method, use reconstruct.")
    result_type = _float_type(magnitude.dtype if dtype is None else dtype)
    problems = (Problem(clip.frames_of(magnitude), stft, length=clip.length) for clip in given.clips)
    calls = (
        partial(_from_start, solver, problem, _start(problem, generator if init else None)) for problem in problems
    )
    return stacked(calls, magnitude.shape[:-2], is_long(magnitude), given.n_samples).astype(result_type, copy=False)


def _start(problem: Problem, generator: Any) -> Array:
    """Draw a phase (frequency, time) in librosa's order, a few rows at a time to save memory."""
    phase = np.zeros(problem.magnitude.shape, problem.magnitude.dtype)
    for rows in np.array_split(phase, -(-phase.size // _DRAWN_AT_ONCE)) if generator else ():
        np.multiply(generator.random(size=rows.shape), 2 * np.pi, out=rows, casting="same_kind")
    return phase


def _from_start(solver: FastGLA, problem: Problem, phase: Array) -> list[Array]:
    starts = (problem.phasors_of(np.ascontiguousarray(phase[:, first:last].T).T) for first, last in spans(problem))
    return [solver.sound_from(problem, starts)]


def mel_to_audio(
    M: Any,
    *,
    sr: float = 22050,
    n_fft: int = 2048,
    hop_length: int | None = None,
    win_length: int | None = None,
    window: Any = "hann",
    center: bool = True,
    pad_mode: Any = "constant",
    power: float = 2.0,
    n_iter: int = 32,
    length: Any = None,
    dtype: Any = np.float32,
    rng: Any = None,
    **kwargs: Any,
) -> Array:
    """A waveform from a mel spectrogram, with the arguments of ``librosa.feature.inverse.mel_to_audio``.

    Parameters
    ----------
    M : array (..., n_mels, time)
        ``bank @ abs(STFT) ** power``: neither log nor dB.
    n_iter : int
        The iterations on an exact mel spectrogram. A predicted one gets none, since they would harm it.
    length : int, or one for each item of a batch, optional
        As in `reconstruct`.
    rng : optional
        As in `griffinlim`. It changes nothing here, since the noise in the highest bands has a fixed seed.
    **kwargs
        The filter bank's `fmin` and `fmax` (in Hz, or a note such as "C1"), `htk` and `norm`. `exact=True` says that
        `M` was computed from a signal, and `exact=False` that a network predicted it. Without it, rephase finds out.
        `fill_band=False` leaves the frequencies above `fmax` silent. `observed`, `known`, `differences`, `mixture`,
        `init`, `model`, `network`, `seed` and `stereo` are those of `invert`.
    """
    return _from_mel(Source.CALLER, **locals())


def _from_mel(source: Source, M: Any, kwargs: dict[str, Any], dtype: Any, rng: Any, **keywords: Any) -> Array:
    from rephase.solvers.auto import MelInversion

    keywords |= kwargs
    for name in keywords.keys() - (choices := {*_MEL_FIELDS, *_MEL_OPTIONS, *pipeline.SIDE_KEYWORDS}):
        raise unknown("option of mel_to_audio:", name, choices)
    _generator(rng, None)
    result_type, stored = _float_type(dtype), as_stored(M)
    fields, options = (
        {name: keywords.pop(name) for name in names if name in keywords} for names in (_MEL_FIELDS, _MEL_OPTIONS)
    )
    fields |= {name: hertz_of(fields[name]) for name in ("fmin", "fmax") if isinstance(fields.get(name), str)}
    fields["htk"] = bool(fields.get("htk"))
    convention = replace(describe("librosa_mel", fields, stored, source=source), name=None)  # the caller named none
    result = pipeline.sound_of(stored.values, convention, MelInversion(uses_observed=True, **options), **keywords)
    return result.logged().astype(result_type, copy=False)


def mfcc_to_audio(
    mfcc: Any,
    *,
    n_mels: int = 128,
    dct_type: int = 2,
    norm: str | None = "ortho",
    ref: float = 1.0,
    lifter: float = 0,
    **kwargs: Any,
) -> Array:
    """A waveform from MFCCs, with the arguments of ``librosa.feature.inverse.mfcc_to_audio``.

    The usual 13 to 20 coefficients hold the spectral envelope and no pitch. The words can be made out, but the voice
    and the melody are gone, and no method brings them back.

    Parameters
    ----------
    mfcc : array (..., n_mfcc, time)
        The first coefficients of the DCT of a mel spectrogram in dB.
    n_mels, dct_type, norm, lifter
        As they were made, in ``librosa.feature.mfcc``.
    ref : float
        The power at 0 dB.
    **kwargs
        Those of `mel_to_audio`, such as `sr`, `n_fft` and `hop_length`.
    """
    import scipy.fft

    coefficients = as_real(mfcc, "The MFCCs")
    check_spectrogram_shape(coefficients, "The MFCCs")
    count = coefficients.shape[-2]
    if count > check_integer("n_mels", n_mels, 2, MAX_FFT):
        raise InputError(f"{count} coefficients are more than n_mels={n_mels}. The shape must be (..., n_mfcc, time).")
    check_integer("dct_type", dct_type, 1, 4)
    check_choice("norm", "None" if norm is None else norm, ("ortho", "backward", "forward", "None"))
    if check_number("lifter", lifter, 0):
        gains = 1 + lifter / 2 * np.sin(np.pi * np.arange(1, count + 1, dtype=coefficients.dtype) / lifter)
        coefficients = coefficients / np.where(np.abs(gains) < 1e-6, np.inf, gains)[:, None]
    decibels = scipy.fft.idct(coefficients, dct_type, n_mels, axis=-2, norm=norm)
    if decibels.max() > _MOST_DB:
        raise InputError(f"These MFCCs give a level of {decibels.max():.0f} dB. Check norm, lifter and the axes.")
    mel = check_positive("ref", ref) * 10 ** (decibels / 10)
    keywords = {"exact": None if count == n_mels else False, "n_mels": n_mels, **kwargs}
    # So smooth a mel spectrogram looks like none, and must not be checked as a caller's would.
    return _from_mel(Source.ANALYSIS, mel, {}, **(mel_to_audio.__kwdefaults__ or {}) | keywords)


def _generator(rng: Any, random_state: Any) -> Any:
    if random_state is None:
        try:
            return rng if isinstance(rng, np.random.RandomState) else np.random.default_rng(rng)
        except (TypeError, ValueError):
            raise InputError(f"rng must be None, a seed, a Generator or a RandomState, not {rng!r}.") from None
    if rng is not None:
        raise InputError("Pass rng= or random_state=, not both.")
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return random_state
    if isinstance(random_state, int | np.integer) and 0 <= random_state < 2**32:
        return np.random.RandomState(random_state)
    raise InputError(f"random_state must be None, a seed, a RandomState or a Generator, not {random_state!r}.")


def _float_type(dtype: Any) -> np.dtype[Any]:
    try:
        if np.dtype(dtype).kind == "f":
            return np.dtype(dtype)
    except TypeError:
        pass
    raise InputError(f"dtype must be a floating-point type, not {dtype!r}.")
