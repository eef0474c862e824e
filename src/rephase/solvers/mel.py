"""Inverting a mel spectrogram: the magnitude is estimated along with the phase."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from rephase.dsp.arrays import Array
from rephase.errors import InputError, check_flag, check_number
from rephase.solvers.auto import planned_blocks, planned_channels
from rephase.solvers.auto.mel_fit import MOMENTUM
from rephase.solvers.auto.planning import EFFORTS, Request
from rephase.solvers.base import Blockwise
from rephase.solvers.group import Group
from rephase.solvers.problem import Problem


@dataclass(frozen=True, kw_only=True, eq=False)
class MelInversion(Blockwise):
    """`auto` for a mel spectrogram: the mel model's estimate, then fast Griffin-Lim until its bands fit.

    Unlike `auto`, it ignores an observed phase, and never iterates on a predicted mel spectrogram. With `init`, or
    with a first stage for linear magnitudes as the model, it starts from a smooth magnitude with that phase.

    Attributes
    ----------
    n_iter : int
        The iterations on an exact mel spectrogram.
    exact : bool or None
        Whether the mel spectrogram is that of some signal. None finds out.
    fill_band : bool or None
        Whether to continue the sound above a mel spectrogram's last band with noise. None does so for a wide-band one.
    """

    momentum: float = MOMENTUM
    exact: bool | None = None
    fill_band: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("momentum", self.momentum, 0)
        check_flag("fill_band", self.fill_band, or_none=True)
        check_flag("exact", self.exact, or_none=True)

    @property
    def uses_first_stage(self) -> bool:
        return self.init is None or super().uses_first_stage

    def blocks(self, problem: Problem) -> Iterator[Array]:
        if problem.mel is None:
            raise InputError("solver=mel needs a mel spectrogram: run it with task=mel.")
        problem = replace(problem, observed=problem.observed if self.init is not None else None, known=None)
        return planned_blocks(self, problem, self._request)

    def group_blocks(self, group: Group) -> Iterator[Array]:
        if group.problems[0].mel is None:
            return self.each_alone(group)
        return planned_channels(self, group, self._request)

    @property
    def _request(self) -> Request:
        effort = EFFORTS["default"]._replace(mel_iterations=self.n_iter, diffused_iterations=self.n_iter)
        return Request(effort, self.exact, fill_band=self.fill_band, momentum=self.momentum)
