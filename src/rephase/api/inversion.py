"""`reconstruct`, `estimate_phase` and `methods`."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rephase.api.channels import Batch, batches, stacked, waveforms
from rephase.api.checks import STFT_DEFAULTS, Input, checked_input, checked_sources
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

STFT_KEYWORDS = tuple(STFT_DEFAULTS)


class _Knowledge(NamedTuple):
    """What a call gives beside the magnitude, its STFT and the method."""

    length: Any
    sr: float | None
    observed: Any
    known: Any
    differences: Any
    model: Any
    seed: int | None
    stereo: bool | None
    mixture: Any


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
    knowledge = _Knowledge(length, sr, observed, known, differences, model, seed, stereo, mixture)
    return _solved(S, settings, method, options, knowledge, wants_phase=False)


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
    knowledge = _Knowledge(length, sr, observed, known, differences, model, seed, stereo, mixture)
    return _solved(S, settings, method, options, knowledge, wants_phase=True)


def must_take_turns(magnitude: Array, options: dict[str, Any]) -> bool:
    """Whether to solve one clip at a time: a user's function may be unsafe in threads, and long clips take memory."""
    return is_long(magnitude) or any(map(callable, options.values()))


def _solved(
    S: Any, settings: tuple[Any, ...], method: str, options: dict[str, Any], knowledge: _Knowledge, wants_phase: bool
) -> Array:
    """Check the arguments, and return the sound or the phase of every clip. `settings` are the STFT's."""
    if knowledge.mixture is None:
        given, mixture = checked_input(S, knowledge.length, *settings), None
    else:
        given, mixture = checked_sources(S, knowledge.mixture, knowledge.length, knowledge.stereo, settings)
    solver, magnitude = registry.create(method, options, STFT_KEYWORDS + _Knowledge._fields), given.magnitude
    init = options.get("init")
    is_array = not (init is None or isinstance(init, str) or callable(init))
    start = checked_phase(init, "init", magnitude.shape) if is_array else None
    if knowledge.stereo and (init is not None or knowledge.differences is not None):
        raise InputError("stereo=True gives the channels a common start, and would ignore init= and differences=.")
    if (knowledge.differences is not None or knowledge.model is not None) and not solver.uses_first_stage:
        raise InputError(f"{method} would ignore differences= and model=. Only second-stage methods use them.")
    knowledge = _checked(knowledge._replace(mixture=mixture), given, start)
    observed, known, differences = knowledge.observed, knowledge.known, knowledge.differences
    models = load_models(knowledge.model)
    may_find_out = method == "auto" and observed is None and differences is None and init is None
    found = batches(magnitude, given.clips, mixture is not None or knowledge.stereo, may_find_out)

    def problem_of(clip: Clip) -> Problem:
        own_observed, own_known = (None if each is None else clip.frames_of(each) for each in (observed, known))
        problem = Problem(
            clip.frames_of(magnitude), given.stft, knowledge.sr, clip.length, own_observed, own_known, knowledge.seed
        )
        return models.attach(problem, None if differences is None else _differences_of(clip, differences))

    def solve(batch: Batch) -> Sequence[Array]:
        first, problems = batch.clips[0], [problem_of(clip) for clip in batch.clips]
        own = solver if start is None else registry.create(method, {**options, "init": first.frames_of(start)})
        sound = None if mixture is None else mixture[first.position[:-1]][: first.length]
        return (_phases if wants_phase else waveforms)(own, problems, batch, sound)

    calls, size = (partial(solve, batch) for batch in found), magnitude.shape[-1] if wants_phase else given.n_samples
    return stacked(calls, given.leading, must_take_turns(magnitude, options), size, found)


def _checked(knowledge: _Knowledge, given: Input, start: Array | None) -> _Knowledge:
    """Return it with checked arrays. The mixture's phase, or for known bins `start`, stands in for an observed one."""
    observed, known, differences = knowledge.observed, knowledge.known, knowledge.differences
    shape = given.magnitude.shape
    if knowledge.sr is not None:
        check_positive("sr", knowledge.sr)
    if knowledge.seed is not None:
        check_integer("seed", knowledge.seed)
    if knowledge.mixture is not None and start is not None:
        raise InputError("With mixture=, pass a phase to start from as observed=, not as init=.")
    if knowledge.mixture is not None and observed is None:
        observed = np.broadcast_to(np.angle(given.stft.forward(knowledge.mixture))[..., None, :, :], shape)
    if known is not None:
        known, observed = _checked_mask(known, shape), start if observed is None else observed
        if observed is None:
            raise InputError("known= marks the bins to keep, but there is no phase to keep: pass observed=.")
    if differences is not None and knowledge.model is not None:
        raise InputError("Pass differences= or model=, not both.")
    return knowledge._replace(
        observed=None if observed is None else checked_phase(observed, "observed", shape),
        known=known,
        differences=None if differences is None else checked_differences(differences, shape),
    )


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
