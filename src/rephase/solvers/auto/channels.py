"""`auto` for the channels of one recording. They all start from the estimate for their downmix.

Each partial of a channel can be turned by any angle and keep its magnitude. Solved alone, the channels get unrelated
angles, which destroys the image. Blocks are complex (time, frequency). The numbers were chosen on stereo/val.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from threading import Lock

import numpy as np

from rephase.dsp.arrays import Array, loudest_span, phasor
from rephase.dsp.threads import in_parallel, limit_threads
from rephase.solvers.auto import grids, verdicts
from rephase.solvers.auto.planning import Request, make_plan
from rephase.solvers.auto.routes import first_estimate, follow
from rephase.solvers.base import Iterative
from rephase.solvers.plan import STATED, Iteration, Plan
from rephase.solvers.problem import Group, Problem
from rephase.solvers.segments import is_long

_ITERATION_SHARE = 0.8  # of those of one channel alone. The low band's RAAR takes the place of the rest.
_JUDGED_FRAMES = 96  # of a mel spectrogram, whose verdict costs as much as its estimate
_FRAMES, _BINS, _BANDS = 32, 9, 3  # over which the channels are compared
_UNEVENNESS = 1 - np.pi / 4  # how far below 1 the magnitudes of two independent noises correlate
# How much the wavering counts. An exact mel's iterations add diffuse sound, and a network's smoothing hides some.
_EXACT_WEIGHT, _INEXACT_WEIGHT = 0.8, 1.2
_BINS_PER_TURN = 24  # of the window's own resolution


def channel_plans(group: Group, request: Request) -> list[Plan] | None:
    """Return each channel's plan, or None if they are better solved alone."""
    first, verdict = group.problems[0], None
    if first.mel is not None and first.models.mel_model and request.exact is None:
        loudest = grids.with_less_padding(max(group.problems, key=lambda channel: float(channel.magnitude.sum())))
        if loudest.magnitude.any():
            verdict, _ = verdicts.judge_mel(_loudest_frames(loudest))
            request = request._replace(exact=verdict.is_exact)
    plans = [make_plan(channel, request) for channel in group.problems]
    is_one_recording = group.likeness is None or len({plan.verdict.is_exact for plan in plans}) == 1
    if not is_one_recording or any(plan.iteration == Iteration.MEAN_FREE for plan in plans):
        return None
    reason = STATED if group.likeness is None else f"likeness {group.likeness:.2f}"
    grouping = f"together as one of {len(plans)} channels ({reason})"
    sounding = [plan for plan, channel in zip(plans, group.problems, strict=True) if channel.magnitude.any()] or plans
    lead = min(sounding, key=lambda plan: plan.verdict.is_exact)  # one inexact channel makes the downmix so
    plans = [replace(plan, verdict=verdict or plan.verdict, start=lead.start, grouping=grouping) for plan in plans]
    if first.mel is not None or request.n_iter is not None:
        return plans
    low = request.effort.low_band_iterations
    return [
        replace(plan, n_iter=round(_ITERATION_SHARE * plan.n_iter), low_band_iterations=low) if plan.n_iter else plan
        for plan in plans
    ]


def _loudest_frames(problem: Problem) -> Problem:
    frames = loudest_span(np.sqrt(problem.magnitude.sum(axis=0, dtype=float)), _JUDGED_FRAMES)
    return problem.excerpt(frames.start, frames.stop)


def channel_blocks(solver: Iterative, group: Group, plans: list[Plan], request: Request) -> Iterator[Array]:
    """Yield the estimate in blocks (channels, time, frequency), at the magnitudes' own level."""
    coarse = replace(group, problems=tuple(map(grids.with_less_padding, group.problems)))
    downmix, lead = coarse.downmix(), min(plans, key=lambda plan: plan.verdict.is_exact)
    guide = first_estimate(lead, downmix, request.effort, solver)
    guides = _copies(guide if is_long(downmix.magnitude) else list(guide), len(plans))  # a list is made on all threads
    streams = []
    for index, (plan, problem, own) in enumerate(zip(plans, group.problems, coarse.problems, strict=True)):
        keeps_phase_only = own.mel is None and plan.verdict.is_exact
        weight = _EXACT_WEIGHT if plan.verdict.is_exact else _INEXACT_WEIGHT
        starts = guides[index] if keeps_phase_only else _panned(guides[index], coarse, index, downmix, weight)
        streams.append(_estimate(problem, own, plan, request, solver, starts))
    while blocks := _next_of_each(streams, solver.callback is None):
        yield np.stack([block * channel.peak for block, channel in zip(blocks, group.problems, strict=True)])


def _estimate(
    problem: Problem, own: Problem, plan: Plan, request: Request, solver: Iterative, starts: Iterable[Array]
) -> Iterator[Array]:
    yield from grids.on_the_grid_of(problem, own, follow(plan, own, request, solver, starts))


def _next_of_each(streams: list[Iterator[Array]], is_parallel: bool) -> list[Array]:
    blocks: list[Array | None] = [None] * len(streams)

    def work(start: int, stop: int) -> None:
        with limit_threads(1):
            blocks[start:stop] = [next(stream, None) for stream in streams[start:stop]]

    in_parallel(work, len(streams), grain=1 if is_parallel else len(streams))
    return [block for block in blocks if block is not None]


def _copies(blocks: Iterable[Array], count: int) -> list[Iterator[Array]]:
    """Like `itertools.tee`, but safe in threads, and holding no block that all have had. Each gets its own copy."""
    source, queues, lock = iter(blocks), [deque[Array]() for _ in range(count)], Lock()

    def taken(queue: deque[Array]) -> Iterator[Array]:
        while True:
            with lock:
                if not queue and (block := next(source, None)) is not None:
                    for each in queues:
                        each.append(block)
            if not queue:
                return
            yield queue.popleft().copy()

    return [taken(queue) for queue in queues]


def _panned(blocks: Iterable[Array], group: Group, index: int, downmix: Problem, weight: float) -> Iterator[Array]:
    """Give the downmix's blocks one channel's level in each bin, and turn them by its diffuse part."""
    own, first = group.problems[index], 0
    stft, shares = own.stft, _band_shares(own)
    places = np.arange(stft.n_bins) * stft.win_length / stft.n_fft / _BINS_PER_TURN + index / len(group.problems)
    # The channels turn in opposite ways, and swap often along frequency, so that the image leans to neither side.
    sides = np.clip(2 * np.sin(2 * np.pi * places + 0.5), -1, 1).astype(own.magnitude.dtype)
    for block in blocks:
        frames, first = slice(first, first + len(block)), first + len(block)
        level, mean = (_levels(problem, frames) for problem in (own, downmix))
        gains = (level + 1e-12 * mean.max()) / (mean + 1e-12 * mean.max() + 1e-300)
        gains, angles = gains.T - 1, _half_angles(group, index, frames, weight).T
        if shares is not None:  # the bins below the first band keep the downmix's level
            gains, angles = gains @ shares, angles @ shares
        block *= np.sqrt(np.maximum(gains + 1, 0)) * (downmix.peak / own.peak * own.magnitude.any())
        block *= phasor(angles.astype(sides.dtype) * sides)
        yield block


def _levels(problem: Problem, frames: slice) -> Array:
    """Return the power (rows, time) in each bin or band."""
    values, power = (problem.mel.spectrogram, problem.mel.power) if problem.mel else (problem.magnitude, 1)
    return values[:, frames].astype(float) ** (2 / power)


def _band_shares(problem: Problem) -> Array | None:
    """Return each band's share (bands, frequency) of each bin, or None for a linear spectrogram."""
    return None if problem.mel is None else problem.mel.bank / np.maximum(problem.mel.bank.sum(axis=0), 1e-30)


def _half_angles(group: Group, index: int, frames: slice, weight: float) -> Array:
    """Return half the angle (rows, time) between a channel and the others that gives their estimated coherence.

    A direct sound keeps one ratio of levels. The more diffuse a sound, the more that ratio wavers from bin to bin.
    """
    from scipy.ndimage import uniform_filter

    problem, span = group.problems[index], slice(max(0, frames.start - _FRAMES), frames.stop + _FRAMES)
    mel, stft = problem.mel, problem.stft
    powers = np.stack([_levels(channel, span) for channel in group.problems])
    powers /= powers.max() or 1
    own, others = powers[index], np.delete(powers, index, axis=0).sum(axis=0)
    both, own, others = (
        uniform_filter(product, (_BANDS if mel else _BINS, _FRAMES), mode="nearest").clip(0)
        for product in (np.sqrt(own * others), own, others)
    )
    correlation = ((both + 1e-14) / (np.sqrt(own * others) + 1e-14)).clip(1e-6, 1)
    n_independent = np.ones(1)
    if mel:  # a wide band evens out the wavering
        n_bins = mel.bank.sum(axis=1) ** 2 / (np.square(mel.bank).sum(axis=1) + 1e-30)
        n_independent = np.hypot(1, n_bins * np.sum(stft.taps**2) ** 2 / (stft.n_fft * np.sum(stft.taps**4)))
    coherence = np.sqrt((1 - weight * (1 - correlation) * n_independent[:, None] / _UNEVENNESS).clip(0))
    angles = np.arccos(np.minimum(coherence / correlation, 1))
    return np.asarray(angles[:, frames.start - span.start : frames.stop - span.start] / 2)
