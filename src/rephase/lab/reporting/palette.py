"""One colour for each method, through all the charts of a report."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence

from rephase.lab.reporting.comparisons import Comparison, options
from rephase.lab.reporting.curves import swept_numbers
from rephase.lab.reporting.plots import Style
from rephase.lab.reporting.results import Job
from rephase.lab.reporting.settings import Settings
from rephase.lab.reporting.trainings import SEED, Training


class Palette:
    """Jobs that differ only in a condition, or in a number that is swept for their solver, are one method."""

    def __init__(self, comparisons: Sequence[Comparison]) -> None:
        self._swept = set(swept_numbers(comparisons))
        self._jobs = [job for comparison in comparisons for job in comparison.jobs.values()]
        self._colours: dict[Hashable, int] = {}
        self.of_jobs({str(index): [job] for index, job in enumerate(self._jobs)})

    def of_jobs(self, series: Mapping[str, Iterable[Job]]) -> dict[str, Style]:
        """Return the style of each series of one chart. One that joins several methods has a colour of its own."""
        return self._styles({name: frozenset(map(self._method, jobs)) for name, jobs in series.items()})

    def of_trainings(self, settings: Mapping[str, Sequence[Training]]) -> dict[str, Style]:
        """Return the style of each setting's curves, which is that of the first job that runs its model."""
        methods = {_without_seed(job.training): frozenset([self._method(job)]) for job in reversed(self._jobs)}
        trained = {name: _without_seed(seeds[0].settings) for name, seeds in settings.items()}
        return self._styles({name: methods.get(setting, setting) for name, setting in trained.items()})

    def _method(self, job: Job) -> Hashable:
        own = frozenset((key, value) for key, value in options(job).items() if key not in self._swept)
        return own, _without_seed(job.training), job.label, job.has_own_oracle() and job.record["oracle"]

    def _styles(self, methods: Mapping[str, Hashable]) -> dict[str, Style]:
        styles, seen = {}, Counter[Hashable]()
        for name, method in methods.items():
            styles[name] = Style(self._colours.setdefault(method, len(self._colours)), seen[method])
            seen[method] += 1
        return styles


def _without_seed(settings: Settings) -> Hashable:
    return frozenset((key, value) for key, value in settings.items() if key != SEED)
