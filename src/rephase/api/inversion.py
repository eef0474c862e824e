"""`reconstruct`, `estimate_phase` and `methods`."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from rephase.api.channels import stacked
from rephase.conventions import diagnostics
from rephase.dsp.arrays import Array, as_array, as_magnitude
from rephase.dsp.differences import PhaseDifferences, checked_differences, map_arrays
from rephase.dsp.stft import STFT
from rephase.errors import InputError, check_integer, check_positive, warn
from rephase.limits import MAX_SAMPLES
from rephase.networks.predictors import load_predictor, load_restorer
from rephase.solvers import registry
from rephase.solvers.base import Solver, checked_phase
from rephase.solvers.problem import Problem
from rephase.solvers.segments import is_long

STFT_KEYWORDS = ("n_fft", "hop_length", "win_length", "window", "center", "pad_mode")
_PROBLEM_KEYWORDS = ("length", "sr", "observed", "known", "differences", "model", "seed")


def methods() -> list[str]:
    """The names that `method=` and `init=` take."""
    return registry.names()


def reconstruct(
    S: Any,
    method: str = "auto",
    *,
    n_fft: int | None = None,
    hop_length: int | None = None,
    win_length: int | None = None,
    window: Any = "hann",
    center: bool = True,
    pad_mode: Any = "constant",
    length: int | None = None,
    sr: float | None = None,
    observed: Any = None,
    known: Any = None,
    differences: PhaseDifferences | None = None,
    model: Any = None,
    seed: int | None = 0,
    **options: Any,
) -> Array:
    """A waveform whose STFT has nearly the magnitude `S`.

    If a network, a mask or an edit made `S`, no waveform has it. The default method notices that, and corrects
    the fine structure of `S` rather than force it onto the sound.

    Parameters
    ----------
    S : array (..., frequency, time)
        The linear magnitude: neither power nor dB. Each channel is solved on its own.
    method : str
        One of `methods()`.
    n_fft, hop_length, win_length, window, center, pad_mode
        The STFT that made `S`, as in librosa. `n_fft` defaults to ``2 * (frequency - 1)``, or to one
        more if the window is that long.
    length : int, optional
        The number of samples to return.
    sr : float, optional
        The sample rate, for `stftpi` and `hosoda`, and to check against a trained model's.
    observed : array shaped like `S`, optional
        An observed phase in radians, such as a noisy mixture's. `auto` weighs it bin by bin.
    known : boolean array that broadcasts to `S`, or one value per frequency, optional
        The bins that keep the phase of `observed`, or of `init` if there is none.
    differences : PhaseDifferences, optional
        For the second-stage methods. Without it they come from `model`, else from the shipped model.
    model : path, optional
        A model file written by ``rephase train``.
    seed : int or None
        Fixes a random start. None draws a new one.
    **options
        The method's own, such as `n_iter`, `init` and `callback`. `auto` has `quality`, and `exact` (True or
        False) if you know whether `S` is the exact magnitude of a signal.

    Returns
    -------
    array (..., samples)
        float32 if `S` is float32 or float16, else float64.

    Raises
    ------
    InputError
        If the input cannot be used.

    Warns
    -----
    InputWarning
        If the shape, the values or `length` suggest another kind of spectrogram, or other settings.
    """
    magnitude = as_magnitude(S)
    stft = fitting_stft(magnitude, length, n_fft, hop_length, win_length, window, center, pad_mode)
    channels = _channels(magnitude, stft, method, options, length, sr, observed, known, differences, model, seed)
    calls = (partial(solver.waveform, problem, length) for solver, problem in channels)
    return stacked(calls, magnitude.shape[:-2], must_take_turns(magnitude, options))


def estimate_phase(
    S: Any,
    method: str = "auto",
    *,
    n_fft: int | None = None,
    hop_length: int | None = None,
    win_length: int | None = None,
    window: Any = "hann",
    center: bool = True,
    pad_mode: Any = "constant",
    length: int | None = None,
    sr: float | None = None,
    observed: Any = None,
    known: Any = None,
    differences: PhaseDifferences | None = None,
    model: Any = None,
    seed: int | None = 0,
    **options: Any,
) -> Array:
    """A phase in radians for `S` as it is given, shaped like it. The arguments are those of `reconstruct`.

    It is the phase that `reconstruct` would use, without the correction that `auto` makes to an inexact `S`.
    """
    magnitude = as_magnitude(S)
    stft = fitting_stft(magnitude, length, n_fft, hop_length, win_length, window, center, pad_mode)
    channels = _channels(magnitude, stft, method, options, length, sr, observed, known, differences, model, seed)
    calls = (partial(solver, problem) for solver, problem in channels)
    return stacked(calls, magnitude.shape[:-2], must_take_turns(magnitude, options))


def fitting_stft(
    magnitude: Array, length: int | None, n_fft: int | None, hop_length: int | None, *settings: Any
) -> STFT:
    """The STFT with these settings, if `magnitude` can have come from it. Warns if it probably has not."""
    (n_bins, _), (win_length, window, *_) = magnitude.shape[-2:], settings
    if n_fft is None and n_bins < 2:
        raise InputError(f"The shape {magnitude.shape} has one frequency bin. It must be (..., frequency, time).")
    samples = len(window) if isinstance(window, np.ndarray) and window.ndim == 1 else None
    is_odd = 2 * n_bins - 1 in (win_length if isinstance(win_length, int | np.integer) else None, samples)
    try:
        stft = STFT(2 * n_bins - 2 + is_odd if n_fft is None else n_fft, hop_length, *settings)
        stft.check_fits(magnitude.shape)
    except InputError as error:
        if "frequency bins" in str(error) and (two_sided := diagnostics.two_sided(magnitude)):
            raise InputError(two_sided) from None
        if n_fft is None and any(word in str(error) for word in ("n_fft", "gaps")):
            guess = f"n_fft was taken as {2 * (n_bins - 1)}, from the {n_bins} frequency bins"
            raise InputError(f"{error} ({guess}: is the array transposed, or a mel spectrogram?)") from None
        raise
    is_size_assumed = n_fft is None and stft.n_fft not in (win_length, samples)
    layout = diagnostics.not_linear(magnitude) if is_size_assumed else diagnostics.two_sided(magnitude)
    check_reading(magnitude.shape, stft, length, hop_length is None, layout)
    return stft


def check_reading(
    shape: tuple[int, ...], stft: STFT, length: int | None, is_hop_assumed: bool, message: str | None
) -> None:
    """Warn of the first sign that the array is not what the call says. Released programs may rely on such calls."""
    check_length(length)
    if channels := diagnostics.channels_last(shape):
        if length is None and not stft.n_samples(shape[-1]):
            raise InputError(channels)
        message = channels
    if length is not None and not message:
        other = STFT(stft.n_fft, stft.hop_length, center=not stft.center)
        if stft.n_fft > stft.hop_length and other.n_frames(length) == shape[-1] != stft.n_frames(length):
            message = f"length={length} fits these {shape[-1]} frames with center={other.center}. Pass that."
        else:
            message = diagnostics.wrong_length(length, shape, stft.n_frames, stft.hop_length, is_hop_assumed)
    warn(message)


def must_take_turns(magnitude: Array, options: dict[str, Any]) -> bool:
    """A user's function need not be safe in threads, and several long channels at once would take their memory."""
    return is_long(magnitude) or any(map(callable, options.values()))


def check_length(length: int | None) -> None:
    if length is not None:
        check_integer("length", length, 1, MAX_SAMPLES)


def shipped_or(model: Any) -> Callable[[Problem], PhaseDifferences]:
    """The first stage of a model file, which is loaded only if a solver asks for it."""

    def predict(problem: Problem) -> PhaseDifferences:
        return load_predictor(model)(problem)

    return predict


def _channels(
    magnitude: Array,
    stft: STFT,
    method: str,
    options: dict[str, Any],
    length: int | None,
    sr: float | None,
    observed: Any,
    known: Any,
    differences: Any,
    model: Any,
    seed: int | None,
) -> Iterator[tuple[Solver, Problem]]:
    """A solver and its problem for each channel, once everything has been checked."""
    solver = registry.create(method, options, STFT_KEYWORDS + _PROBLEM_KEYWORDS)
    if sr is not None:
        check_positive("sr", sr)
    if seed is not None:
        check_integer("seed", seed)
    init = options.get("init")
    has_init_array = not (init is None or isinstance(init, str) or callable(init))
    init = checked_phase(init, "init", magnitude.shape) if has_init_array else None
    if known is not None:
        known = _checked_mask(known, magnitude.shape)
        observed = init if observed is None else observed
        if observed is None:
            raise InputError("known= marks the bins to keep, but there is no phase to keep: pass observed=.")
    if observed is not None:
        observed = checked_phase(observed, "observed", magnitude.shape)
    if differences is not None and model is not None:
        raise InputError("Pass differences= or model=, not both.")
    if (differences is not None or model is not None) and not solver.uses_first_stage:
        raise InputError(f"{method} would ignore differences= and model=. Only second-stage methods use them.")
    if differences is not None:
        differences = checked_differences(differences, magnitude.shape)

    for index in np.ndindex(magnitude.shape[:-2]):
        yield (
            solver if init is None else registry.create(method, {**options, "init": init[index]}),
            Problem(
                magnitude[index],
                stft,
                sr,
                length,
                None if observed is None else observed[index],
                None if known is None else known[index],
                seed,
                shipped_or(model) if differences is None else _channel_of(differences, index),
                restorer=partial(load_restorer, model, has_differences=differences is not None),
            ),
        )


def _channel_of(differences: PhaseDifferences, index: tuple[int, ...]) -> PhaseDifferences:
    return map_arrays(differences, lambda array, hop: array[index])


def _checked_mask(value: Any, shape: tuple[int, ...]) -> Array:
    mask = as_array(value, "known")
    if mask.dtype != bool and not np.isin(mask, (0, 1)).all():
        raise InputError("known must be a boolean mask, true for the bins to keep.")
    try:
        return np.broadcast_to((mask[:, None] if mask.ndim == 1 else mask).astype(bool), shape)
    except ValueError:
        raise InputError(f"known has the shape {mask.shape}, which does not fit the magnitude's {shape}.") from None
