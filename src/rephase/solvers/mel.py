"""Inverting a mel spectrogram: the magnitude is estimated along with the phase."""

from dataclasses import dataclass, replace

from rephase.errors import InputError, check_flag, check_integer, check_number
from rephase.solvers.auto import Planning
from rephase.solvers.auto.mel_fit import MOMENTUM
from rephase.solvers.auto.planning import EFFORTS, Request
from rephase.solvers.base import Solution
from rephase.solvers.problem import Group, Problem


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
        check_integer("n_iter", self.n_iter)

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
