"""The default method. `planning` decides what to do with a problem, and `routes` does it."""

from collections.abc import Iterator
from dataclasses import dataclass

from rephase.dsp.arrays import Array
from rephase.errors import InputError, check_choice, check_flag
from rephase.solvers.auto import grids
from rephase.solvers.auto.channels import channel_blocks, channel_plans
from rephase.solvers.auto.plan import announce
from rephase.solvers.auto.planning import EFFORTS, Request, make_plan
from rephase.solvers.auto.routes import follow
from rephase.solvers.auto.sources import adds_up, source_blocks
from rephase.solvers.base import Blockwise, Iterative
from rephase.solvers.group import Group
from rephase.solvers.problem import Problem
from rephase.solvers.projection.griffin_lim import GLA


@dataclass(frozen=True, kw_only=True, eq=False)
class Auto(Blockwise):
    """Finds out whether the spectrogram is exact, and treats it accordingly. It logs its plan at INFO.

    An exact one gets a start from a model, or from PGHI, and then iterations. These would force the errors of any
    other onto the sound, so there a model corrects the magnitude and gives the phase, and nothing follows.
    With `init`, the spectrogram is taken as exact.

    Attributes
    ----------
    quality : "fast", "default" or "best"
        What each one runs may improve from release to release.
    exact : bool or None
        Whether the magnitude or mel spectrogram is that of some signal. None finds out.
    n_iter : int or None
        The number of iterations, whatever the verdict. If it is "not exact", they keep the corrected magnitude.
    fill_band : bool or None
        Whether to continue the sound above a mel spectrogram's last band with noise. None does so for a wide-band one.
    """

    quality: str = "default"
    exact: bool | None = None
    n_iter: int | None = None  # type: ignore[assignment]
    fill_band: bool | None = None

    def __post_init__(self) -> None:
        check_choice("quality", self.quality, EFFORTS)
        GLA(n_iter=0 if self.n_iter is None else self.n_iter, init=self.init, callback=self.callback)  # checks them
        check_flag("fill_band", self.fill_band, or_none=True)
        check_flag("exact", self.exact, or_none=True)
        if self.exact is False and self.init is not None:
            raise InputError("exact=False takes its phase from the model, and would ignore init. Pass it as observed=.")

    @property
    def uses_first_stage(self) -> bool:
        return not (self.quality == "fast" and self.exact) if self.init is None else super().uses_first_stage

    def blocks(self, problem: Problem) -> Iterator[Array]:
        return planned_blocks(self, problem, self._request)

    def group_blocks(self, group: Group) -> Iterator[Array]:
        if group.mixture is not None and adds_up(group):
            return source_blocks(self, group, self._request)
        return planned_channels(self, group, self._request)

    @property
    def _request(self) -> Request:
        return Request(EFFORTS[self.quality], self.exact, self.n_iter, self.fill_band)


def planned_blocks(solver: Iterative, problem: Problem, request: Request) -> Iterator[Array]:
    """Make a plan, announce it and follow it. Return the blocks of `Blockwise.blocks`."""
    # A phase that is given as an array fits only the problem's own FFT size.
    is_tied = problem.observed is not None or not (
        solver.init is None or isinstance(solver.init, str) or callable(solver.init)
    )
    coarse = problem if is_tied else grids.with_less_padding(problem)
    plan = make_plan(coarse, request, has_init=solver.init is not None)
    announce(plan)
    return grids.on_the_grid_of(problem, coarse, follow(plan, coarse, request, solver))


def planned_channels(solver: Iterative, group: Group, request: Request) -> Iterator[Array]:
    """Do the same for a group. Return the blocks of `Solver.group_blocks`."""
    plans = channel_plans(group, request) if group.shares_a_phase and solver.init is None else None
    if plans is None:
        return solver.each_alone(group)
    for plan in plans:
        announce(plan)
    return channel_blocks(solver, group, plans, request)
