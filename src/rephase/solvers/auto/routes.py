"""Carrying out a plan. Blocks are complex runs of frames (time, frequency), on the scale of `Problem.frames`."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from rephase.dsp.arrays import Array, complex_type
from rephase.solvers.auto.high_band import HighBand
from rephase.solvers.auto.mel_estimate import MelFit, mel_start
from rephase.solvers.auto.observed_phase import TetheredGLA
from rephase.solvers.auto.planning import Effort, Request
from rephase.solvers.auto.repairs import with_fitted_edges, with_fitted_low_band
from rephase.solvers.auto.restoring import restored
from rephase.solvers.base import Iterative, constrained
from rephase.solvers.one_pass.pghi import PGHI
from rephase.solvers.one_pass.tail import decided_in_turn
from rephase.solvers.plan import Iteration, Plan, Start
from rephase.solvers.problem import Problem
from rephase.solvers.projection.flat_window import MeanFreeRAAR
from rephase.solvers.projection.griffin_lim import AcceleratedGLA
from rephase.solvers.projection.projections import to_unit
from rephase.solvers.second_stage.confidence import MLConfidence
from rephase.solvers.second_stage.loud_band import LoudBandFirst
from rephase.solvers.segments import iterated, joined, spans


def follow(
    plan: Plan, problem: Problem, request: Request, solver: Iterative, starts: Iterable[Array] | None = None
) -> Iterator[Array]:
    """Yield the estimate in blocks. `solver` gives `init` and `callback`, and `starts` replace the first estimate."""
    if problem.offers_phase and plan.start not in (Start.INIT, Start.OBSERVED, Start.RESTORER_AND_OBSERVED):
        problem = replace(problem, observed=None)
    starts = first_estimate(plan, problem, request.effort, solver) if starts is None else starts
    starts = map(HighBand.of(problem).diffuse, starts) if plan.diffuses else starts
    if plan.start == Start.TAIL_MODEL:
        return iter(starts)
    if plan.iteration == Iteration.MEAN_FREE:
        raar = MeanFreeRAAR(n_iter=plan.n_iter, callback=solver.callback)
        return iter([raar.estimate_from(problem, joined(starts, problem.magnitude.shape[1]))])
    if plan.iteration == Iteration.MEL_FIT:
        iterate = partial(_fit_mel, plan.n_iter, request.momentum, solver, problem)
    else:
        iterate = partial(_griffin_lim, plan, solver, problem)
    blocks = iterated(problem, starts, plan.n_iter, iterate, whole=solver.callback is not None)
    return map(partial(HighBand.of(problem).fill, share=plan.fill_share), blocks) if plan.fill_share else blocks


def first_estimate(plan: Plan, problem: Problem, effort: Effort, solver: Iterative) -> Iterable[Array]:
    """Return the first estimate in blocks. Only its phase counts if the plan keeps a linear magnitude."""
    match plan.start:
        case Start.SILENCE:
            return [np.zeros(problem.frames.shape, complex_type(problem.frames.dtype))]
        case Start.MEL_MODEL:
            return mel_start(problem) if plan.estimate is None else [plan.estimate]
        case Start.RESTORER | Start.RESTORER_AND_OBSERVED:
            return restored(problem, effort.sweeps, corrects=not plan.verdict.is_exact)
        case Start.TAIL_MODEL if model := problem.models.tail_model(problem.stft, 1):
            return decided_in_turn(problem, model)
        case Start.OBSERVED:
            assert problem.observed is not None
            return (problem.phasors_of(problem.observed[:, first:last]) for first, last in spans(problem))
        case Start.PGHI if problem.mel is not None:
            return [_of_pulses(problem) * problem.frames]
    if plan.start == Start.INIT or problem.mel is not None or plan.iteration == Iteration.MEAN_FREE:
        phasors = solver.start(problem) if plan.start == Start.INIT else MLConfidence().phasors(problem)
        return [phasors if problem.mel is None else phasors * problem.frames]
    blocks = _from_the_magnitude(plan.start, problem)
    return with_fitted_edges(problem, blocks, effort.edge_iterations if plan.n_iter else 0)


def _of_pulses(problem: Problem) -> Array:
    """Return unit phasors. PGHI times a pulse best, but not in the outer frames, which lack a neighbour."""
    n_frames, reach = problem.magnitude.shape[1], -(-problem.stft.win_length // (2 * problem.stft.hop_length)) + 1
    is_outer = np.minimum(np.arange(n_frames), np.arange(n_frames)[::-1]) < reach
    known = np.broadcast_to(is_outer, problem.magnitude.shape)
    return PGHI().phasors(replace(problem, observed=MLConfidence()(problem), known=known))


def _from_the_magnitude(start: Start, problem: Problem) -> Iterator[Array]:
    if start == Start.PGHI:
        return PGHI().phasor_blocks(problem)
    if start == Start.FIRST_STAGE:
        return MLConfidence().phasor_blocks(problem)
    models = problem.models
    if (predict := models.loud_first_stage) and problem.first_stage is models.first_stage:
        # A longer window gathers more of a tone into its peak, so what can be heard lies further below that.
        share = float(np.clip(3 / problem.stft.win_length, 1e-3, 5e-3))
        problem = replace(problem, first_stage=lambda piece: predict(piece, share))
    return LoudBandFirst(n_iter=96).phasor_blocks(problem)


def _griffin_lim(plan: Plan, solver: Iterative, whole: Problem, piece: Problem, start: Array) -> Array:
    """Run Griffin-Lim on a piece of `whole` from `start`. If the input is not exact, the start's magnitude is kept."""
    if not plan.verdict.is_exact:
        corrected = np.abs(start).T * whole.peak
        is_kept = False if piece.known is None else piece.known
        piece = replace(piece, magnitude=np.where(is_kept, piece.magnitude, corrected))
    kind = TetheredGLA if plan.iteration == Iteration.TETHERED else AcceleratedGLA
    gla, start = kind(n_iter=plan.n_iter, callback=solver.callback), constrained(to_unit(start), piece)
    if plan.low_band_iterations:
        start = with_fitted_low_band(piece, start, plan.low_band_iterations)
    estimate = constrained(gla.phasors_from(piece, start), piece)
    estimate *= piece.frames if piece is whole else piece.frames * (piece.peak / whole.peak)
    return estimate


def _fit_mel(n_iter: int, momentum: float, solver: Iterative, whole: Problem, piece: Problem, start: Array) -> Array:
    """Iterate on a piece of `whole` from `start`, until the estimate has its mel spectrogram."""
    if not (n_iter and piece.magnitude.any()):
        return start
    fit = MelFit(piece, start * (whole.peak / piece.peak), momentum)
    for done, count in solver.runs(n_iter):
        fit.iterate(count)
        solver.report(done, piece, fit.estimate)
    return fit.estimate() * (piece.peak / whole.peak)
