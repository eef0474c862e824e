"""From a problem to a plan. Every decision that `auto` and `mel` make is made here."""

from dataclasses import replace
from typing import NamedTuple

from rephase.solvers.auto import observed_phase, verdicts
from rephase.solvers.auto.high_band import HighBand
from rephase.solvers.auto.mel_estimate import MOMENTUM
from rephase.solvers.plan import STATED, Iteration, Plan, Start, Verdict
from rephase.solvers.problem import Problem
from rephase.solvers.projection import flat_window


class Effort(NamedTuple):
    iterations: int  # of Griffin-Lim, on an exact magnitude
    mel_iterations: int  # on an exact mel spectrogram
    diffused_iterations: int  # on one whose high bands get noise, where more sound less natural
    mean_free_iterations: int  # of RAAR, on frames without their means
    edge_iterations: int  # of RAAR, on the frames at a reflected end
    low_band_iterations: int  # of RAAR, on a channel's narrowest low band
    mixture_iterations: int  # of MISI, on exact sources
    sweeps: int  # of coordinate descent, on the restorer's differences
    start: Start  # of an exact magnitude


EFFORTS = {
    "fast": Effort(32, 4, 4, 50, 0, 0, 12, 8, Start.PGHI),
    "default": Effort(56, 32, 12, 400, 150, 150, 30, 12, Start.LOUD_BINS),
    "best": Effort(1000, 128, 128, 2000, 400, 600, 200, 96, Start.FIRST_STAGE),
}
# On a finer grid PGHI's gradients are nearly exact, and the model has not seen one: benchmarks/starts.py.
_MOST_FRAMES_PER_WINDOW, _MOST_WINDOWS_PER_FFT = 20, 3


class Request(NamedTuple):
    """What the caller asks for. `exact`, `n_iter` and `fill_band` are those of `Auto`, and `momentum` a mel fit's."""

    effort: Effort = EFFORTS["default"]
    exact: bool | None = None
    n_iter: int | None = None
    fill_band: bool | None = None
    momentum: float = MOMENTUM


def make_plan(problem: Problem, request: Request, has_init: bool = False) -> Plan:
    """Decide whether the spectrogram is exact, where to start, and how to iterate.

    Unless the request has `n_iter`, one that is not exact gets no iterations. They would force its errors on the sound.
    """
    stft, models, estimate = problem.stft, problem.models, None
    effort, exact, n_iter = request.effort, request.exact, request.n_iter
    stated = None if exact is None else Verdict(exact, STATED)
    iteration, count, fills = Iteration.ACCELERATED, effort.iterations, False
    inconsistency = None if has_init else observed_phase.inconsistency(problem)
    uses_observed = inconsistency is not None and not observed_phase.is_useless(inconsistency, stft)

    if problem.mel is not None and problem.known is None and not uses_observed:
        start = Start.INIT if has_init else Start.MEL_MODEL if models.mel_model else Start.FIRST_STAGE
        if not problem.magnitude.any():
            start = Start.SILENCE
        if start == Start.MEL_MODEL and stated is None:
            verdict, estimate = verdicts.judge_mel(problem)
        else:
            verdict = stated or Verdict(True, f"not tested, since it starts from {start}")
        iteration = Iteration.ACCELERATED if n_iter and not verdict.is_exact else Iteration.MEL_FIT
        count = effort.mel_iterations
        fills = start == Start.MEL_MODEL
        if start == Start.MEL_MODEL and verdict.is_exact and verdicts.is_pulsed(problem):
            start, iteration, estimate = Start.PGHI, Iteration.ACCELERATED, None
    elif problem.mean_removed and flat_window.suits(stft) and exact is not False and problem.observed is None:
        verdict, start = stated or verdicts.FLAT_WINDOW, Start.INIT if has_init else Start.FIRST_STAGE
        iteration, count = Iteration.MEAN_FREE, effort.mean_free_iterations
    elif has_init:
        verdict, start = Verdict(True, f"not tested, since it starts from {Start.INIT}"), Start.INIT
    elif inconsistency is not None and (consistent := verdicts.judge_pair(inconsistency)):
        verdict, start = consistent, Start.OBSERVED
    elif not problem.magnitude.any():
        verdict, start = Verdict(True, "silent"), Start.OBSERVED if problem.offers_phase else Start.PGHI
    elif models.restorer is None:
        verdict = Verdict(True, "not tested, since there is no restorer")
        start = Start.OBSERVED if uses_observed else _exact_start(problem, effort)
    else:
        # Even exact bands give only a guess at the bins' magnitude.
        verdict = (problem.mel is None and stated) or verdicts.judge_linear(problem, models.restorer(), uses_observed)
        if uses_observed:
            start, iteration = Start.RESTORER_AND_OBSERVED, Iteration.TETHERED
        else:
            start = _exact_start(problem, effort) if verdict.is_exact else Start.RESTORER
    diffuses, fill_share = False, 0.0
    if fills and problem.sr is not None and problem.mel is not None:
        high_band, levels = HighBand.of(problem), problem.mel.spectrogram.mean(axis=1, dtype=float)
        # Iterations make the frames agree again. The noise would then be too loud, unless they also fit the bands.
        diffuses = start == Start.MEL_MODEL and high_band.can_diffuse and (verdict.is_exact or not n_iter)
        fill_share = high_band.fill_share(levels, problem.mel.power, request.fill_band)
        count = effort.diffused_iterations if diffuses else count
    if start == Start.SILENCE:
        n_iter = 0
    elif n_iter is None:
        n_iter = count if verdict.is_exact else 0
    return Plan(verdict, start, iteration, n_iter, diffuses, fill_share, estimate=estimate)


def with_tail_model(plan: Plan, problem: Problem, request: Request) -> Plan:
    """Let a tail model decide an exact magnitude that is solved alone, where one serves its STFT.

    No iterations follow. They would fit the frames more closely, but undo its gain in the sound between them.
    """
    is_plain = problem.mel is None and problem.known is None and plan.iteration == Iteration.ACCELERATED
    has_own_start = plan.start in (Start.LOUD_BINS, Start.FIRST_STAGE) and request.n_iter is None
    is_served = is_plain and has_own_start and problem.models.tail_model(problem.stft, 1)
    return replace(plan, start=Start.TAIL_MODEL, n_iter=0) if is_served else plan


def _exact_start(problem: Problem, effort: Effort) -> Start:
    stft = problem.stft
    is_fine = stft.win_length > _MOST_FRAMES_PER_WINDOW * stft.hop_length
    return Start.PGHI if is_fine or stft.n_fft > _MOST_WINDOWS_PER_FFT * stft.win_length else effort.start
