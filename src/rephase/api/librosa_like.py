"""Functions with the signatures of librosa's, so that switching means changing an import."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from rephase.api.channels import batches, stacked, waveforms
from rephase.api.checks import as_clips, checked_input, described
from rephase.api.inversion import STFT_KEYWORDS
from rephase.conventions.diagnostics import time_first_mel
from rephase.conventions.padding import Clip
from rephase.detection.advice import Call
from rephase.detection.checks import advising, check, unchecked
from rephase.dsp.arrays import Array, as_real, check_spectrogram_shape
from rephase.dsp.mel import filter_bank
from rephase.dsp.notes import hertz_of
from rephase.dsp.stft import STFT
from rephase.errors import InputError, check_choice, check_integer, check_number, check_positive, unknown
from rephase.limits import MAX_FFT
from rephase.networks.predictors import load_models
from rephase.solvers.problem import Mel, Problem
from rephase.solvers.projection.griffin_lim import FastGLA
from rephase.solvers.segments import is_long, spans

_FILTER_KEYWORDS = ("fmin", "fmax", "htk", "norm", "n_mels")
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
    given = checked_input(S, length, n_fft, hop_length, win_length, window, center, pad_mode, looks_closely=False)
    magnitude, solver = given.magnitude, FastGLA(n_iter=n_iter, momentum=momentum)
    if momentum > 1:
        warnings.warn(f"A momentum of {momentum} is above 1, where Griffin-Lim can be unstable.", stacklevel=2)
    generator = _generator(rng, random_state)
    if init is not None and not (isinstance(init, str) and init == "random"):
        raise InputError("init must be 'random' or None. To start from a phase or a method, use reconstruct.")
    result_type = _float_type(magnitude.dtype if dtype is None else dtype)
    problems = (Problem(clip.frames_of(magnitude), given.stft, length=clip.length) for clip in given.clips)
    calls = (partial(_from_start, solver, each, _start(each, generator if init else None)) for each in problems)
    return stacked(calls, given.leading, is_long(magnitude), given.n_samples).astype(result_type, copy=False)


def _start(problem: Problem, generator: Any) -> Array:
    """Draw a phase (frequency, time) in librosa's order, a few rows at a time to save memory."""
    phase = np.zeros(problem.magnitude.shape, problem.magnitude.dtype)
    for rows in np.array_split(phase, -(-phase.size // _DRAWN_AT_ONCE)) if generator else ():
        np.multiply(generator.random(size=rows.shape), 2 * np.pi, out=rows, casting="same_kind")
    return phase


def _from_start(solver: FastGLA, problem: Problem, phase: Array) -> Array:
    starts = (problem.phasors_of(np.ascontiguousarray(phase[:, first:last].T).T) for first, last in spans(problem))
    return solver.sound_from(problem, starts)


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
        `fill_band=False` leaves the frequencies above `fmax` silent. `stereo` is that of `reconstruct`.
    """
    from rephase.solvers.mel import MelInversion

    _generator(rng, None)
    stereo = kwargs.pop("stereo", None)
    kwargs |= {name: hertz_of(kwargs[name]) for name in ("fmin", "fmax") if isinstance(kwargs.get(name), str)}
    solver = MelInversion(n_iter=n_iter, exact=kwargs.pop("exact", None), fill_band=kwargs.pop("fill_band", None))
    stft = STFT(n_fft, hop_length, win_length, window, center, pad_mode)
    fields = {name: getattr(stft, name) for name in STFT_KEYWORDS} | {
        "sr": round(check_positive("sr", sr)),
        "power": power,
    }
    call = Call(M, "librosa_mel", fields | {name: kwargs[name] for name in kwargs.keys() & _FILTER_KEYWORDS})
    with advising(call):
        spectrogram = as_clips(M, "The mel spectrogram", check_positive("power", power), length, lambda _: stft)
    n_mels, n_frames = spectrogram.shape[-2:]
    stft.check_fits((stft.n_bins, n_frames))
    transposed = None if "n_mels" in kwargs else time_first_mel(spectrogram)
    for name in kwargs.keys() - _FILTER_KEYWORDS:
        options = [*_FILTER_KEYWORDS, "sr", "n_fft", "hop_length", "power", "exact", "fill_band", "stereo"]
        raise unknown("option of mel_to_audio:", name, options)
    if kwargs.pop("n_mels", n_mels) != n_mels or n_mels >= stft.n_bins:
        raise InputError(
            f"The mel spectrogram has {n_mels} bands, which does not fit n_mels or n_fft={n_fft}. "
            "Is it transposed, or a linear spectrogram for reconstruct?"
        )
    given = described(spectrogram, stft, length, hop_length is None, transposed, power)
    bank, result_type = filter_bank(sr, n_fft, n_mels, **kwargs), _float_type(dtype)
    if not given.is_doubted:
        check(call, spectrogram, stft, power, False)

    def problem_of(clip: Clip) -> Problem:
        mel = Mel(clip.frames_of(spectrogram), bank, float(power))
        return load_models().attach(Problem(mel.first_guess(), stft, sr, clip.length, mel=mel))

    found = batches(spectrogram, given.clips, stereo)
    calls = (partial(waveforms, solver, list(map(problem_of, batch.clips)), batch) for batch in found)
    return stacked(calls, given.leading, True, given.n_samples, found).astype(result_type, copy=False)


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
    check_integer("dct_type", dct_type, 1, 3)
    check_choice("norm", "None" if norm is None else norm, ("ortho", "None"))
    if check_number("lifter", lifter, 0):
        gains = 1 + lifter / 2 * np.sin(np.pi * np.arange(1, count + 1, dtype=coefficients.dtype) / lifter)
        coefficients = coefficients / np.where(np.abs(gains) < 1e-6, np.inf, gains)[:, None]
    decibels = scipy.fft.idct(coefficients, dct_type, n_mels, axis=-2, norm=norm)
    if decibels.max() > _MOST_DB:
        raise InputError(f"These MFCCs give a level of {decibels.max():.0f} dB. Check norm, lifter and the axes.")
    mel = check_positive("ref", ref) * 10 ** (decibels / 10)
    with unchecked():  # so smooth a mel spectrogram looks like none
        return mel_to_audio(mel, **{"exact": None if count == n_mels else False, "n_mels": n_mels} | kwargs)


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
