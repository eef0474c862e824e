"""`auto` for the sources of a mixture.

Spectra are complex (sources, time, frequency). The numbers were chosen on pairs of speakers from speech/val.
"""

from dataclasses import replace

import numpy as np

from rephase.errors import warn
from rephase.solvers.auto.mel_estimate import with_fine_magnitude
from rephase.solvers.auto.planning import Request, make_plan
from rephase.solvers.auto.routes import follow
from rephase.solvers.base import Iterative, Solution
from rephase.solvers.observed.misi import MISI, mixture_spectrum
from rephase.solvers.plan import Iteration, Plan, Start
from rephase.solvers.problem import Group
from rephase.solvers.segments import joined

_MOMENTUM = 0.9
_INEXACT_ITERATIONS = 3  # more force the magnitudes' errors onto the sound
_MOST_UNEXPLAINED = 0.12  # of the energy. Magnitudes with 3 dB of noise, or a slight blur, leave under 0.1.


def adds_up(group: Group) -> bool:
    """Whether some phases could make the sources add up to the mixture, nearly. Warn if not."""
    peak = max(source.peak for source in group.problems)
    sides = np.stack([np.abs(mixture_spectrum(group)), *(source.magnitude.T for source in group.problems)]) / peak
    # They close a polygon only if no side is longer than all others together.
    gaps = np.maximum(2 * sides.max(axis=0) - sides.sum(axis=0), 0)
    share = float(np.square(gaps).sum() / (np.square(sides.max(axis=0)).sum() or 1))
    if share > _MOST_UNEXPLAINED:
        warn(
            f"The sources cannot add up to the mixture: {share:.0%} of the energy is left over. One is missing, or "
            "they have another level or STFT. So only the mixture's phase is used, as with observed=."
        )
    return share <= _MOST_UNEXPLAINED


def sources_solution(solver: Iterative, group: Group, request: Request) -> Solution:
    """Run MISI with momentum on exact magnitudes. Correct any others first, and make them add up to the mixture."""
    problems = group.problems
    plans = [make_plan(source, request._replace(n_iter=None), solver.init is not None) for source in problems]
    is_exact = all(plan.verdict.is_exact for plan in plans)
    plans = [_for_a_source(plan, is_exact, len(plans)) for plan in plans]
    problems = tuple(map(with_fine_magnitude, problems, plans))
    usual = request.effort.mixture_iterations if is_exact else _INEXACT_ITERATIONS
    count = usual if request.n_iter is None else request.n_iter
    spectra = np.stack(
        [
            joined(follow(plan, source, request, solver), source.magnitude.shape[1]) * source.peak
            for plan, source in zip(plans, problems, strict=True)
        ]
    )
    if is_exact:
        spectra = MISI(n_iter=count, momentum=_MOMENTUM, callback=solver.callback).refined(group, spectra)
    else:
        powers = np.square(np.abs(spectra) / max(source.peak for source in problems))
        shares = powers / (powers.sum(axis=0) + 1e-30)  # a loud source has the larger error
        spectra = MISI(n_iter=count, callback=solver.callback).refined(group, spectra, shares)
        is_free = np.stack([source.free() for source in problems])
        spectra = spectra + (mixture_spectrum(group) - spectra.sum(axis=0)) * shares * is_free
    return Solution(problems, [spectra], [replace(plan, iteration=Iteration.MISI, n_iter=count) for plan in plans])


def _for_a_source(plan: Plan, all_are_exact: bool, count: int) -> Plan:
    start = Start.OBSERVED if all_are_exact and plan.start != Start.INIT else plan.start
    return replace(plan, start=start, n_iter=0, grouping=f"one of a mixture's {count} sources")
