"""From a spectrogram, and what else the caller knows, to the groups of problems that a solver gets."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rephase.conventions import padding
from rephase.conventions.framing import Framing
from rephase.conventions.padding import Clip
from rephase.dsp.arrays import Array, as_array, as_real, wrap
from rephase.dsp.differences import PhaseDifferences, checked_differences, map_arrays
from rephase.errors import InputError, check_flag, check_integer
from rephase.networks.predictors import load_models
from rephase.pipeline.decode import Spectrogram
from rephase.pipeline.likeness import likeness
from rephase.solvers.auto import Planning
from rephase.solvers.base import Iterative, Solver, checked_phase
from rephase.solvers.given import FromNetwork
from rephase.solvers.problem import Group, Mel, Models, Problem

_OF_AUTO = ("init", "callback", "quality", "exact", "fill_band")  # options that a network's own output does without


class Assignment(NamedTuple):
    """Clips that are solved together, and their solver. Their problems take memory, so each is made in its turn."""

    clips: Sequence[Clip]
    solver: Solver
    make_group: Callable[[], Group]


def assignments_for(
    spectrogram: Spectrogram,
    solver: Solver,
    *,
    observed: Any = None,
    known: Any = None,
    differences: Any = None,
    mixture: Array | None = None,
    model: Any = None,
    network: Any = None,
    seed: int | None = 0,
    stereo: bool | None = None,
    are_channels: bool = False,
) -> list[Assignment]:
    """Check the arguments, which are those of `reconstruct`, and divide the clips.

    `mixture` has passed `with_mixture`. `are_channels` says that the array is known to be one recording's.
    """
    framing, shape, init = spectrogram.framing, spectrogram.shape_of_bins, getattr(solver, "init", None)
    if seed is not None:
        check_integer("seed", seed)
    models = load_models(model, network, framing.preset)
    solver = _solver_for(solver, models)
    _check_first_stage(solver, spectrogram, differences, model)
    if spectrogram.inexact_because and isinstance(solver, Planning) and solver.exact is None and init is None:
        solver = replace(solver, exact=False)  # iterations would force the errors on the sound
    is_array = not (init is None or isinstance(init, str) or callable(init))
    start = as_our_phase(checked_phase(init, "init", shape), framing) if is_array else None
    if mixture is not None and start is not None:
        raise InputError("With mixture=, pass a phase to start from as observed=, not as init=.")
    observed = _observed_phase(spectrogram, observed, mixture)
    if known is not None:
        known, observed = _checked_mask(known, shape), start if observed is None else observed
        if observed is None:
            raise InputError("known= marks the bins to keep, but there is no phase to keep: pass observed=.")
    if differences is not None:
        differences = as_our_differences(checked_differences(differences, shape), framing)

    def posed(clip: Clip) -> Problem:
        own_observed, own_known = (None if array is None else clip.frames_of(array) for array in (observed, known))
        own_differences = differences and map_arrays(
            differences, lambda array, hop: array[clip.position][:, : clip.n_frames - (hop == 0)]
        )
        problem = problem_of(spectrogram, clip, observed=own_observed, known=own_known, seed=seed)
        return models.attach(problem, own_differences)

    def group_of(clips: Sequence[Clip], score: float | None) -> Group:
        sound = None if mixture is None else framing.as_solved(mixture[clips[0].position[:-1]][: clips[0].length])
        return Group(tuple(map(posed, clips)), sound, score)

    def solver_for(clip: Clip) -> Solver:
        if start is not None and isinstance(solver, Iterative):
            return replace(solver, init=clip.frames_of(start))
        return solver

    if mixture is None:
        are_channels = len(shape) > 2 and (are_channels or framing.preset.is_picture)
        are_channels &= not isinstance(solver, FromNetwork)  # a shared phase would replace its output
        stereo = is_stereo(stereo, solver, are_channels, differences is not None, observed is not None)
    elif stereo:
        raise InputError("With mixture=, the axis before frequency holds sources. Put channels on an axis before it.")
    groups = _clip_groups(spectrogram, mixture is not None or stereo)
    return [Assignment(clips, solver_for(clips[0]), partial(group_of, clips, score)) for clips, score in groups]


def problem_of(spectrogram: Spectrogram, clip: Clip, **fields: Any) -> Problem:
    """Return one clip's problem, with these further fields of `Problem`."""
    framing, values = spectrogram.framing, clip.frames_of(spectrogram.values)
    preset, stft = framing.preset, framing.solved_stft
    mel = Mel(values, spectrogram.bank, float(preset.power)) if preset.n_mels else None
    length, silent_tail = stft.n_samples(clip.n_frames), 0
    if stft.center:
        own = clip.length or framing.length(clip.n_frames)
        if framing.n_frames(own) == clip.n_frames:  # any other length only cuts or extends the sound
            silent_tail = max(0, length - framing.solved_lead - own)
        length = max(length, framing.solved_lead + own)
    magnitude = values if mel is None else mel.first_guess()
    fields |= {"mel": mel, "mean_removed": preset.remove_mean, "silent_tail": silent_tail}
    return Problem(magnitude, stft, preset.sr, length, **fields)


def with_mixture(spectrogram: Spectrogram, mixture: Any, length: Any) -> tuple[Spectrogram, Array]:
    """Check the sound (..., samples) that the sources add up to. Return them with its length, and it as an array."""
    sound, shape = as_real(mixture, "mixture", if_complex="Pass the waveform, not its STFT."), spectrogram.values.shape
    if len(shape) < 3 or shape[-3] < 2 or sound.shape[:-1] != shape[:-3] or not sound.ndim:
        raise InputError(
            f"mixture= needs magnitudes (..., sources, frequency, time) of at least two sources, and the sound "
            f"(..., samples), not {shape} and {sound.shape}. For one source, pass the mixture's phase as observed=."
        )
    size = sound.shape[-1]
    if (n_frames := spectrogram.framing.n_frames(size)) != shape[-1]:
        raise InputError(f"The mixture's {size} samples give {n_frames} frames, but the sources have {shape[-1]}.")
    if not padding.is_for_each_item(length):
        if padding.checked_length(length) not in (None, size):
            raise InputError(f"length={length} is not the mixture's, {size}.")
        spectrogram = replace(
            spectrogram, clips=[clip._replace(length=size) for clip in spectrogram.clips], length=size
        )
    return spectrogram, sound.astype(spectrogram.values.dtype, copy=False)


def is_stereo(
    stereo: bool | None, solver: Any, are_channels: bool, has_differences: bool = False, has_phase: bool = False
) -> bool | None:
    """Return whether the items before the frequency axis are solved together, or None if their likeness decides.

    The caller's word counts first, and then the knowledge that they are the channels of one recording.
    """
    check_flag("stereo", stereo, or_none=True)
    has_own_start = has_differences or getattr(solver, "init", None) is not None
    if stereo and has_own_start:
        raise InputError("stereo=True gives the channels a common start, and would ignore init= and differences=.")
    if stereo is not None or has_own_start:
        return bool(stereo)
    return are_channels or (None if getattr(solver, "seeks_channels", False) and not has_phase else False)


def _clip_groups(spectrogram: Spectrogram, together: bool | None) -> Iterator[tuple[Sequence[Clip], float | None]]:
    """Yield the clips of each group, and their likeness if that joined them. `together` is from `is_stereo`."""
    values, clips, preset = spectrogram.values, spectrogram.clips, spectrogram.framing.preset
    power = preset.power if preset.n_mels else 1.0
    if together and values.ndim < 3:
        raise InputError(f"stereo=True needs the shape (..., channels, frequency, time), not {values.shape}.")
    count = values.shape[-3] if together or (together is None and values.shape[-3:-2] == (2,)) else 1
    for items in (clips[first : first + count] for first in range(0, len(clips), count)):
        lengths = {clip.length for clip in items if clip.length}
        if together and len(lengths) > 1:
            raise InputError(f"The channels of one recording have one length, not {sorted(lengths)}.")
        if together:  # a channel that falls silent early is not padded, unless all are
            longest = max(items, key=lambda clip: clip.n_frames)
            yield [longest._replace(position=clip.position) for clip in items], None
        elif (
            count == 2
            and len(lengths) < 2
            and items[0].n_frames == items[1].n_frames
            and (score := likeness(items[0].frames_of(values), items[1].frames_of(values), power))
        ):
            yield [items[0]._replace(position=clip.position) for clip in items], score
        else:
            yield from (([clip], None) for clip in items)


def _solver_for(solver: Solver, models: Models) -> Solver:
    """Turn the default method into `network` for a model that needs no other. Refuse a method that ignores it."""
    init = getattr(solver, "init", None)
    if models.estimate is None or isinstance(solver, FromNetwork) or (isinstance(init, str) and init == "network"):
        return solver
    if solver.seeks_channels:
        own, usual = vars(solver), vars(type(solver)())
        for name in (name for name in _OF_AUTO if name in own and not np.array_equal(own[name], usual[name])):
            raise InputError(f"This model returns a {models.output} itself, so {name} would have no effect.")
        return FromNetwork(n_iter=None if own["n_iter"] == usual["n_iter"] else own["n_iter"])
    raise InputError(
        f"This model returns a {models.output}, and is no first stage. Use the method 'network', or start an "
        "iterative one from it with init='network'."
    )


def _check_first_stage(solver: Solver, spectrogram: Spectrogram, differences: Any, model: Any) -> None:
    if differences is not None and model is not None:
        raise InputError("Pass differences= or model=, not both.")
    preset = spectrogram.framing.preset
    # Whatever its quality, `auto` asks a model about mel bands, and about frames without their means.
    always_asks = (
        solver.seeks_channels and getattr(solver, "init", None) is None and (preset.n_mels or preset.remove_mean)
    )
    if (differences is not None or model is not None) and not (solver.uses_first_stage or always_asks):
        raise InputError("This method would ignore differences= and model=. Only second-stage methods use them.")


def _observed_phase(spectrogram: Spectrogram, observed: Any, mixture: Array | None) -> Array | None:
    """Return the phase that the caller gave, or a complex array's own, or else the mixture's."""
    framing, shape = spectrogram.framing, spectrogram.shape_of_bins
    if observed is not None and spectrogram.phase is not None:
        raise InputError("The spectrogram is complex, and so has a phase. To use observed= in its place, pass abs(X).")
    if (phase := spectrogram.phase if observed is None else checked_phase(observed, "observed", shape)) is not None:
        return as_our_phase(phase, framing)
    if mixture is None:
        return None
    return np.broadcast_to(np.angle(framing.solved_stft.forward(framing.as_solved(mixture)))[..., None, :, :], shape)


def as_our_phase(phase: Array, framing: Framing) -> Array:
    """Turn a phase (..., frequency, time) as the tool measures it into that of our STFT."""
    if not framing.phase_origin:
        return phase
    ramp = wrap(2 * np.pi * framing.phase_origin / framing.stft.n_fft * np.arange(framing.stft.n_bins))
    return phase - ramp.astype(phase.dtype)[:, None]


def as_our_differences(differences: PhaseDifferences, framing: Framing) -> PhaseDifferences:
    """Do the same for the differences of a tool's phase."""
    if not (delay := 2 * np.pi * framing.phase_origin / framing.stft.n_fft):
        return differences
    frequency = {hop: wrap(angles + hop * delay) for hop, angles in differences.frequency.items()}
    return replace(differences, frequency=frequency)


def _checked_mask(value: Any, shape: tuple[int, ...]) -> Array:
    mask = as_array(value, "known")
    if mask.dtype != bool and not np.isin(mask, (0, 1)).all():
        raise InputError("known must be a boolean mask, true for the bins to keep.")
    try:
        return np.broadcast_to((mask[:, None] if mask.ndim == 1 else mask).astype(bool), shape)
    except ValueError:
        raise InputError(f"known has the shape {mask.shape}, which does not fit the STFT's {shape}.") from None
