"""`auto` for the channels of one recording. The loudest is solved as if alone, and guides the others.

Each partial of a channel can be turned by any angle and keep its magnitude. Solved alone, the channels get unrelated
angles, which destroys the image. A guide settles those angles, and leaves the detail to the channel's own estimate.
Blocks are complex (time, frequency).
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from threading import Lock

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.threads import in_parallel, limit_threads
from rephase.solvers.auto import grids
from rephase.solvers.auto.planning import Request, make_plan
from rephase.solvers.auto.routes import first_estimate, follow
from rephase.solvers.base import Iterative, Solution
from rephase.solvers.guide import Guide
from rephase.solvers.plan import STATED, Iteration, Plan, Start
from rephase.solvers.problem import Group, Problem
from rephase.solvers.segments import is_long

_ITERATION_SHARE = 0.8  # of those of one channel alone. The low band's RAAR takes the place of the rest.


def channels_solution(solver: Iterative, group: Group, request: Request) -> Solution | None:
    """Solve the channels together, or return None if they are better solved alone."""
    channels = [grids.with_less_padding(problem) for problem in group.problems]
    leader = max(channels, key=lambda channel: float(channel.magnitude.sum(dtype=float)))
    if (lead := make_plan(leader, request)).iteration == Iteration.MEAN_FREE:
        return None
    blocks, is_whole = first_estimate(lead, leader, request.effort, solver), not is_long(leader.magnitude)
    if leader.mel is None and lead.verdict.is_exact:
        blocks = _with_magnitude(blocks, leader)
    copies = _copies(list(blocks) if is_whole else blocks, len(channels))  # a list is made on all threads
    plans, streams = [], []
    for problem, channel, copy in zip(group.problems, channels, copies, strict=True):
        plan, starts = lead, copy
        if channel is not leader:
            guided = replace(channel, guide=Guide.of(copy, channel.magnitude.shape[1]))
            # A short mel's verdict leaves its estimate. A long one's would read the guide out of order.
            plan = make_plan(guided if is_whole and channel.mel else channel, request)
            if group.likeness is not None and plan.verdict.is_exact != lead.verdict.is_exact:
                return None
            if channel.mel is None and plan.verdict.is_exact:  # its iterations bring the detail
                plan = replace(plan, start=Start.PGHI)
            starts = _lazy_estimate(plan, guided, request, solver)
        plans.append(plan := _as_one_of(group, plan, request))
        streams.append(_estimate(problem, channel, plan, request, solver, starts))
    return Solution(group.problems, _side_by_side(streams, solver), [replace(plan, estimate=None) for plan in plans])


def _with_magnitude(phasors: Iterable[Array], problem: Problem) -> Iterator[Array]:
    done = 0
    for block in phasors:
        yield block * (problem.magnitude[:, done : (done := done + len(block))].T / problem.peak)


def _as_one_of(group: Group, plan: Plan, request: Request) -> Plan:
    reason = STATED if group.likeness is None else f"likeness {group.likeness:.2f}"
    plan = replace(plan, grouping=f"together as one of {len(group.problems)} channels ({reason})")
    if group.problems[0].mel is not None or request.n_iter is not None or not plan.n_iter:
        return plan
    n_iter = round(_ITERATION_SHARE * plan.n_iter)
    return replace(plan, n_iter=n_iter, low_band_iterations=request.effort.low_band_iterations)


def _lazy_estimate(plan: Plan, problem: Problem, request: Request, solver: Iterative) -> Iterator[Array]:
    yield from first_estimate(plan, problem, request.effort, solver)


def _estimate(
    problem: Problem, coarse: Problem, plan: Plan, request: Request, solver: Iterative, starts: Iterable[Array]
) -> Iterator[Array]:
    """Yield one channel's blocks, at its magnitude's own level."""
    for block in grids.on_the_grid_of(problem, coarse, follow(plan, coarse, request, solver, starts)):
        yield block * problem.peak


def _side_by_side(streams: list[Iterator[Array]], solver: Iterative) -> Iterator[Array]:
    """Yield the streams' blocks as (channels, time, frequency). A callback is never called from two threads."""
    blocks: list[Array | None] = [None] * len(streams)

    def work(start: int, stop: int) -> None:
        with limit_threads(1):
            blocks[start:stop] = [next(stream, None) for stream in streams[start:stop]]

    while True:
        in_parallel(work, len(streams), grain=1 if solver.callback is None else len(streams))
        if not (found := [block for block in blocks if block is not None]):
            return
        yield np.stack(found)


def _copies(blocks: Iterable[Array], count: int) -> list[Iterator[Array]]:
    """Like `itertools.tee`, but safe in threads, and holding no block that all have had. Each gets its own copy."""
    source, queues, lock = iter(blocks), [deque[Array]() for _ in range(count)], Lock()

    def taken(own: deque[Array]) -> Iterator[Array]:
        while True:
            with lock:
                if not own and (block := next(source, None)) is not None:
                    for queue in queues:
                        queue.append(block)
            if not own:
                return
            yield own.popleft().copy()

    return [taken(queue) for queue in queues]
