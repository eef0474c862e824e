"""The channels of a spectrogram, or the clips of a batch: which are solved together, and stacking the results."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from rephase.conventions.padding import Clip
from rephase.dsp.arrays import Array
from rephase.dsp.threads import in_parallel, limit_threads, thread_count
from rephase.errors import InputError, check_flag
from rephase.solvers.auto.plan import Plan, announce, collected_plans
from rephase.solvers.base import Solver
from rephase.solvers.group import Group, likeness
from rephase.solvers.problem import Problem


class Batch(NamedTuple):
    """Successive clips that one call solves: a single one, the channels of a recording, or a mixture's sources."""

    clips: Sequence[Clip]
    likeness: float | None = None


def batches(values: Array, clips: Sequence[Clip], stereo: bool | None, may_find_out: bool = True) -> list[Batch]:
    """Divide the clips of `values` (..., frequency, time). `stereo` is that of `reconstruct`."""
    check_flag("stereo", stereo, or_none=True)
    count = values.shape[-3] if values.ndim > 2 else 1
    if stereo and values.ndim < 3:
        raise InputError(f"stereo=True needs the shape (..., channels, frequency, time), not {values.shape}.")
    if not (stereo or (stereo is None and may_find_out and count == 2)):
        return [Batch([clip]) for clip in clips]
    found = []
    for channels in (clips[first : first + count] for first in range(0, len(clips), count)):
        lengths = {clip.length for clip in channels if clip.length}
        if stereo and len(lengths) > 1:
            raise InputError(f"The channels of one recording have one length, not {sorted(lengths)}.")
        # A channel that falls silent early is not padded, unless all are.
        longest = max(channels, key=lambda clip: clip.n_frames)
        alike = [longest._replace(position=clip.position) for clip in channels]
        score = None if stereo or len(lengths) > 1 else likeness(*(clip.frames_of(values) for clip in alike))
        is_together = stereo or (score and len({clip.n_frames for clip in channels}) == 1)
        found += [Batch(alike, score)] if is_together else [Batch([clip]) for clip in channels]
    return found


def waveforms(
    solver: Solver, problems: Sequence[Problem], batch: Batch, mixture: Array | None = None
) -> Sequence[Array]:
    first = problems[0]
    if len(problems) == 1:
        return [solver.waveform(first, first.length)]
    blocks = solver.group_blocks(Group(tuple(problems), mixture, batch.likeness))
    return list(first.stft.synthesise_blocks(blocks, first.magnitude.shape[1], first.length))


def stacked(
    calls: Iterable[Callable[[], Any]],
    leading: tuple[int, ...],
    in_turn: bool = False,
    size: int | None = None,
    batches: Sequence[Batch] | None = None,
) -> Array:
    """Make one call for each item, and stack the results under these leading axes. Zeros fill the last axis to `size`.

    With `batches`, there is one call for each of them, and it returns its clips' results. If there are enough calls,
    each thread takes whole ones. `calls` is always read in order, so it may draw random numbers. `in_turn` also makes
    them in order. The items' plans are announced at the end, in order.
    """
    if batches:
        places = [[clip.position for clip in each.clips] for each in batches]
    else:
        places, calls = [[each] for each in np.ndindex(leading)], (partial(_in_a_list, call) for call in calls)
    queue, lock = enumerate(calls), Lock()
    if not leading:
        (result,) = next(queue)[1]()
        missing = size - result.shape[-1] if size else 0
        return np.pad(result, [(0, 0)] * (result.ndim - 1) + [(0, missing)]) if missing else result
    whole: Array | None = None
    plans: dict[int, list[Plan]] = {}
    failed = False

    def work(*_: int) -> None:
        nonlocal whole, failed
        try:
            while not failed:
                with lock:
                    index, solve = next(queue, (0, None))
                if solve is None:
                    return
                with collected_plans() as plans[index]:
                    results = solve()
                with lock:
                    if whole is None:
                        whole = np.zeros(
                            (*leading, *results[0].shape[:-1], size or results[0].shape[-1]), results[0].dtype
                        )
                for place, result in zip(places[index], results, strict=True):
                    whole[place][..., : result.shape[-1]] = result
        except BaseException:
            failed = True
            raise

    def work_alone(*_: int) -> None:
        with limit_threads(1):
            work()

    if in_turn or len(places) < thread_count():
        work()
    else:
        in_parallel(work_alone, len(places))
    for index, items in enumerate(places):
        for number, plan in enumerate(plans[index]):
            announce(replace(plan, item=items[number % len(items)]))
    assert whole is not None
    return whole


def _in_a_list(call: Callable[[], Array]) -> list[Array]:
    return [call()]
