"""`reconstruct`, `estimate_phase` and `methods`."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from rephase.api.channels import stacked
from rephase.api.checks import Input, checked_input
from rephase.conventions.padding import Clip
from rephase.dsp.arrays import Array, as_array
from rephase.dsp.differences import PhaseDifferences, checked_differences, map_arrays
from rephase.errors import InputError, check_integer, check_positive
from rephase.networks.predictors import load_models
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
    length: Any = None,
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
    the fine structure of `S` rather than force it onto the sound. It logs what it decided at INFO.

    Parameters
    ----------
    S : array (..., frequency, time)
        The linear magnitude: neither power nor dB. Each channel is solved on its own.
    method : str
        One of `methods()`.
    n_fft, hop_length, win_length, window, center, pad_mode
        The STFT that made `S`, as in librosa. `n_fft` defaults to ``2 * (frequency - 1)``, or to one
        more if the window is that long.
    length : int, or one for each item of a batch, optional
        The number of samples to return. An item's frames past its own length are ignored, and zeros follow it.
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
        If the shape, the values or `length` suggest another kind of spectrogram, other settings, or padding.
    """
    given = checked_input(S, length, n_fft, hop_length, win_length, window, center, pad_mode)
    problems = _problems(given, method, options, sr, observed, known, differences, model, seed)
    calls = (partial(solver.waveform, problem, problem.length) for solver, problem in problems)
    return stacked(calls, given.leading, must_take_turns(given.magnitude, options), given.n_samples)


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
    length: Any = None,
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
    given = checked_input(S, length, n_fft, hop_length, win_length, window, center, pad_mode)
    problems = _problems(given, method, options, sr, observed, known, differences, model, seed)
    calls = (partial(solver, problem) for solver, problem in problems)
    return stacked(calls, given.leading, must_take_turns(given.magnitude, options), given.magnitude.shape[-1])


def must_take_turns(magnitude: Array, options: dict[str, Any]) -> bool:
    """Whether to solve one clip at a time: a user's function may be unsafe in threads, and long clips take memory."""
    return is_long(magnitude) or any(map(callable, options.values()))


def _problems(
    given: Input,
    method: str,
    options: dict[str, Any],
    sr: float | None,
    observed: Any,
    known: Any,
    differences: Any,
    model: Any,
    seed: int | None,
) -> Iterator[tuple[Solver, Problem]]:
    """Check the arguments, and yield a solver and its problem for each clip."""
    solver, magnitude = registry.create(method, options, STFT_KEYWORDS + _PROBLEM_KEYWORDS), given.magnitude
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
    models = load_models(model)

    for clip in given.clips:
        own_observed, own_known = (None if each is None else clip.frames_of(each) for each in (observed, known))
        problem = Problem(clip.frames_of(magnitude), given.stft, sr, clip.length, own_observed, own_known, seed)
        yield (
            solver if init is None else registry.create(method, {**options, "init": clip.frames_of(init)}),
            models.attach(problem, None if differences is None else _differences_of(clip, differences)),
        )


def _differences_of(clip: Clip, differences: PhaseDifferences) -> PhaseDifferences:
    return map_arrays(differences, lambda array, hop: array[clip.position][:, : clip.n_frames - (hop == 0)])


def _checked_mask(value: Any, shape: tuple[int, ...]) -> Array:
    mask = as_array(value, "known")
    if mask.dtype != bool and not np.isin(mask, (0, 1)).all():
        raise InputError("known must be a boolean mask, true for the bins to keep.")
    try:
        return np.broadcast_to((mask[:, None] if mask.ndim == 1 else mask).astype(bool), shape)
    except ValueError:
        raise InputError(f"known has the shape {mask.shape}, which does not fit the magnitude's {shape}.") from None
