"""`reconstruct`, `estimate_phase` and `methods`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from rephase.api.channels import Batch, batches, stacked, waveforms
from rephase.api.checks import checked_input, checked_sources
from rephase.conventions.padding import Clip
from rephase.dsp.arrays import Array, as_array, unit
from rephase.dsp.differences import PhaseDifferences, checked_differences, map_arrays
from rephase.errors import InputError, check_integer, check_positive
from rephase.networks.predictors import load_models
from rephase.solvers import registry
from rephase.solvers.base import Solver, checked_phase, constrained, phase_of
from rephase.solvers.group import Group
from rephase.solvers.problem import Problem
from rephase.solvers.segments import is_long

STFT_KEYWORDS = ("n_fft", "hop_length", "win_length", "window", "center", "pad_mode")
_PROBLEM_KEYWORDS = ("length", "sr", "observed", "known", "differences", "model", "seed", "stereo", "mixture")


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
    stereo: bool | None = None,
    mixture: Any = None,
    **options: Any,
) -> Array:
    """A waveform whose STFT has nearly the magnitude `S`.

    If a network, a mask or an edit made `S`, no waveform has it. The default method notices that, and corrects
    the fine structure of `S` rather than force it onto the sound. It logs what it decided at INFO.

    Parameters
    ----------
    S : array (..., frequency, time)
        The linear magnitude: neither power nor dB.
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
    stereo : bool or None
        Whether the axis before frequency holds the channels of one recording, which are then solved together, so
        that their image is kept. With None, `auto` finds out for two items, and other methods solve them apart.
    mixture : array (..., samples), optional
        The sound that the sources on the axis before frequency add up to. `auto` and `misi` solve them together, and
        other methods take its phase as `observed`.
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
    settings = n_fft, hop_length, win_length, window, center, pad_mode
    return _solved(S, method, settings, length, sr, observed, known, differences, model, seed, stereo, mixture, options)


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
    stereo: bool | None = None,
    mixture: Any = None,
    **options: Any,
) -> Array:
    """A phase in radians for `S` as it is given, shaped like it. The arguments are those of `reconstruct`.

    It is the phase that `reconstruct` would use, without the correction that `auto` makes to an inexact `S`.
    """
    settings = n_fft, hop_length, win_length, window, center, pad_mode
    arguments = sr, observed, known, differences, model, seed, stereo, mixture, options
    return _solved(S, method, settings, length, *arguments, wants_phase=True)


def must_take_turns(magnitude: Array, options: dict[str, Any]) -> bool:
    """Whether to solve one clip at a time: a user's function may be unsafe in threads, and long clips take memory."""
    return is_long(magnitude) or any(map(callable, options.values()))


def _solved(
    S: Any,
    method: str,
    settings: tuple[Any, ...],
    length: Any,
    sr: float | None,
    observed: Any,
    known: Any,
    differences: Any,
    model: Any,
    seed: int | None,
    stereo: bool | None,
    mixture: Any,
    options: dict[str, Any],
    wants_phase: bool = False,
) -> Array:
    """Check the arguments, and return the sound or the phase of every clip."""
    if mixture is None:
        given = checked_input(S, length, *settings)
    else:
        given, mixture = checked_sources(S, mixture, length, stereo, settings)
        observed = np.angle(given.stft.forward(mixture))[..., None, :, :] if observed is None else observed
        observed = np.broadcast_to(observed, given.magnitude.shape) if np.shape(observed)[-3:-2] == (1,) else observed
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

    has_own_phases = observed is not None or differences is not None or options.get("init") is not None
    if stereo and mixture is None and (differences is not None or options.get("init") is not None):
        raise InputError("stereo=True gives the channels a common start, and would ignore init= and differences=.")
    found = batches(
        magnitude, given.clips, True if mixture is not None else stereo, method == "auto" and not has_own_phases
    )

    def problem_of(clip: Clip) -> Problem:
        own_observed, own_known = (None if each is None else clip.frames_of(each) for each in (observed, known))
        problem = Problem(clip.frames_of(magnitude), given.stft, sr, clip.length, own_observed, own_known, seed)
        return models.attach(problem, None if differences is None else _differences_of(clip, differences))

    def solve(batch: Batch) -> Sequence[Array]:
        first, problems = batch.clips[0], [problem_of(clip) for clip in batch.clips]
        own = solver if init is None else registry.create(method, {**options, "init": first.frames_of(init)})
        sound = None if mixture is None else mixture[first.position[:-1]][: first.length]
        return (_phases if wants_phase else waveforms)(own, problems, batch, sound)

    if init is not None and mixture is not None:
        raise InputError("With mixture=, pass a phase to start from as observed=, not as init=.")
    calls, size = (partial(solve, batch) for batch in found), magnitude.shape[-1] if wants_phase else given.n_samples
    return stacked(calls, found, given.leading, must_take_turns(magnitude, options), size)


def _phases(solver: Solver, problems: Sequence[Problem], batch: Batch, mixture: Array | None) -> Sequence[Array]:
    if len(problems) == 1:
        return [solver(problems[0])]
    spectra = np.concatenate(list(solver.group_blocks(Group(tuple(problems), mixture, batch.likeness))), axis=1)
    return [
        phase_of(constrained(unit(each), problem), problem) for each, problem in zip(spectra, problems, strict=True)
    ]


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
