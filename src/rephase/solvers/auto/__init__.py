"""The default method, and its variant for mels. `planning` decides what to do, and `routes` does it."""

from abc import abstractmethod
from dataclasses import dataclass, replace

from rephase.dsp.arrays import Array, unit
from rephase.dsp.precompiling import second_process
from rephase.errors import InputError, check_choice, check_flag, check_integer, check_number
from rephase.limits import MAX_ITERATIONS
from rephase.solvers.auto import grids
from rephase.solvers.auto.channels import channels_solution
from rephase.solvers.auto.mel_estimate import MOMENTUM, with_fine_magnitude
from rephase.solvers.auto.planning import EFFORTS, Request, make_plan, with_tail_model
from rephase.solvers.auto.routes import follow
from rephase.solvers.auto.sources import adds_up, sources_solution
from rephase.solvers.base import Iterative, Solution
from rephase.solvers.problem import Group, Problem
from rephase.solvers.projection.griffin_lim import GLA
from rephase.solvers.segments import joined
from rephase.solvers.stretching import stretched_solution


@dataclass(frozen=True, kw_only=True, eq=False)
class Planning(Iterative):
    """Makes a plan for its `request`, and follows it. It estimates the magnitude too, a block at a time."""

    exact: bool | None = None
    fill_band: bool | None = None
    seeks_channels = True

    def __post_init__(self) -> None:
        GLA(n_iter=0 if self.n_iter is None else self.n_iter, init=self.init, callback=self.callback)  # checks them
        check_flag("fill_band", self.fill_band, or_none=True)
        check_flag("exact", self.exact, or_none=True)

    @property
    @abstractmethod
    def request(self) -> Request: ...

    def solution(self, group: Group) -> Solution:
        first = group.problems[0]
        second_process.expect_tiles(first.stft.n_fft, first.magnitude.dtype, first.mel is not None)
        if group.mixture is not None and adds_up(group):
            return sources_solution(self, group, self.request)
        if group.shares_a_phase and self.init is None:
            return channels_solution(self, group, self.request) or self.apart(group)
        return self.apart(group)

    def alone(self, problem: Problem) -> Solution:
        # A phase or differences that are given as arrays fit only the problem's own FFT size.
        given = problem.observed, problem.first_stage, self.init
        is_tied = any(not (value is None or isinstance(value, str) or callable(value)) for value in given)
        coarse = problem if is_tied else grids.with_less_padding(problem)
        plan = make_plan(coarse, self.request, has_init=self.init is not None)
        plan = with_tail_model(plan, coarse, self.request)
        if is_tied:
            problem = coarse = with_fine_magnitude(problem, plan)
        blocks = grids.on_the_grid_of(problem, coarse, follow(plan, coarse, self.request, self))
        return Solution([problem], (block[None] for block in blocks), [replace(plan, estimate=None)], problem.peak)

    def solve(self, problem: Problem) -> Array:
        return unit(joined(self.alone(problem).blocks, problem.magnitude.shape[1])[0])


@dataclass(frozen=True, kw_only=True, eq=False)
class Auto(Planning):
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
    n_iter: int | None = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        check_choice("quality", self.quality, EFFORTS)
        super().__post_init__()
        if self.exact is False and self.init is not None:
            raise InputError("exact=False takes its phase from the model, and would ignore init. Pass it as observed=.")

    @property
    def uses_first_stage(self) -> bool:
        return not (self.quality == "fast" and self.exact) if self.init is None else super().uses_first_stage

    def solution(self, group: Group) -> Solution:
        if group.problems[0].stretch is None:
            return super().solution(group)
        if self.request != Request() or self.init is not None:
            raise InputError("auto stretches a sound in one way, and would ignore quality, exact, n_iter and init.")
        return stretched_solution(group)

    @property
    def request(self) -> Request:
        return Request(EFFORTS[self.quality], self.exact, self.n_iter, self.fill_band)


@dataclass(frozen=True, kw_only=True, eq=False)
class MelInversion(Planning):
    """`auto` for a mel spectrogram: the mel model's estimate, then fast Griffin-Lim until its bands fit.

    Unlike `auto`, it never iterates on a predicted mel spectrogram. With `init`, or with a first stage for linear
    magnitudes as the model, it starts from a smooth magnitude with that phase.

    Attributes
    ----------
    n_iter : int
        The iterations on an exact mel spectrogram.
    exact : bool or None
        Whether the mel spectrogram is that of some signal. None finds out.
    fill_band : bool or None
        Whether to continue the sound above a mel spectrogram's last band with noise. None does so for a wide-band one.
    uses_observed : bool
        Whether to weigh an observed phase as `auto` does. By default it is ignored, which gives the lab a baseline.
    """

    momentum: float = MOMENTUM
    uses_observed: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("momentum", self.momentum, 0)
        check_flag("uses_observed", self.uses_observed)
        check_integer("n_iter", self.n_iter, 0, MAX_ITERATIONS)

    @property
    def uses_first_stage(self) -> bool:
        return self.init is None or super().uses_first_stage

    def alone(self, problem: Problem) -> Solution:
        if problem.mel is None:
            raise InputError("solver=mel needs a mel spectrogram: run it with task=mel.")
        if not self.uses_observed:
            problem = replace(problem, observed=None if self.init is None else problem.observed, known=None)
        return super().alone(problem)

    def solution(self, group: Group) -> Solution:
        return self.apart(group) if group.problems[0].mel is None else super().solution(group)

    @property
    def request(self) -> Request:
        effort = EFFORTS["default"]._replace(mel_iterations=self.n_iter, diffused_iterations=self.n_iter)
        return Request(effort, self.exact, fill_band=self.fill_band, momentum=self.momentum)
