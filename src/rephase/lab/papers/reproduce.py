"""Training what is missing, running an experiment's jobs, and writing its table, figure and verdicts."""

import itertools
import logging
import shutil
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import JobStatus
from omegaconf import DictConfig, open_dict

from rephase.data.tables import write_table
from rephase.errors import InputError
from rephase.files import digest, write_bytes, write_text
from rephase.lab.config import Config, packaged_folder, quoted, resolve
from rephase.lab.datasets import build_dataset
from rephase.lab.launchers import default_workers, launch_all, plain_failures
from rephase.lab.papers import figures
from rephase.lab.papers.agreement import PublishedOrder, agreement_lines, published_orders
from rephase.lab.papers.catalogue import TRAINED, Experiment, Paper
from rephase.lab.papers.claims import check_claims, claim_lines, claims_table
from rephase.lab.papers.measurements import Measurements, Point
from rephase.lab.papers.options import Options, Source
from rephase.lab.papers.tables import PaperTable
from rephase.lab.reporting.markup import latex_table, markdown_table, markdown_text, print_table
from rephase.lab.reporting.results import Job
from rephase.lab.reporting.statistics import counted, paired_tests
from rephase.lab.running.first_stage import CACHE_FOLDER
from rephase.lab.running.job import Setting, run_job
from rephase.lab.stopping import no_failure_after_sigterm, train_in_subprocess
from rephase.lab.unused_keys import check_keys, point_out
from rephase.networks.model_file import ModelFile
from rephase.networks.predictors import model_path

log = logging.getLogger(__name__)

_SMOKE = ["dataset.limit=4", "dataset.max_seconds=1.0", "logger=none", "workers=1"]
_TOO_SLOW_FOR_SMOKE = ("ops",)


class Request(NamedTuple):
    """One job that an experiment asks for."""

    labels: dict[str, str]
    source: Source
    overrides: tuple[str, ...]

    @property
    def title(self) -> str:
        return ", ".join([self.source.label, *self.labels.values()])


class Plan(NamedTuple):
    experiment: Experiment
    model: Path | None
    requests: list[Request]


class Reproduction:
    def __init__(self, options: Options) -> None:
        self.options, self._root = options, options.output_dir / "jobs"
        self._done: dict[tuple[str, ...], Job] = {}

    def run(self, experiments: Sequence[Experiment]) -> None:
        for key, reason in self.options.unused_keys(experiments):
            point_out(key, reason)
        with (
            hydra.initialize_config_dir(str(packaged_folder("conf")), version_base="1.3"),
            plain_failures(lambda: self.options.output_dir),
        ):
            if self.options.launcher:
                compose(self.options.launcher)  # a mistake should not wait for the training
                self._run_by_launcher([self._plan(experiment) for experiment in experiments])
            else:
                for experiment in experiments:
                    self._run_here(self._plan(experiment))
        shutil.rmtree(self._root / CACHE_FOLDER, ignore_errors=True)
        log.info("\nThe tables and figures are in %s", self.options.output_dir)

    def _plan(self, experiment: Experiment) -> Plan:
        """List the experiment's jobs. This trains its first stage, if it needs one."""
        options, sources, grid = self.options, self.options.sources(experiment), list(experiment.points())
        is_smoke = options.scale == "smoke"
        metrics = [name for name in experiment.metrics if not (is_smoke and name in _TOO_SLOW_FOR_SMOKE)]
        shared = [*experiment.paper.overrides.split(), *experiment.overrides.split(), f"metrics=[{','.join(metrics)}]"]
        last = [*(_SMOKE if is_smoke else []), *options.for_jobs, f"output_dir={quoted(self._root)}"]
        for source in sources:  # a mistake should not wait for the training
            build_dataset(compose([*shared, *source.overrides, *last])["dataset"])
        model = self._model(experiment.paper) if experiment.needs_model else None
        requests = []
        for source, (labels, own) in itertools.product(sources, grid):
            with_model = (override.replace(TRAINED, quoted(model)) for override in own)
            requests.append(Request(labels, source, (*shared, *source.overrides, *with_model, *last)))
            if options.for_jobs:
                cfg = hydra.compose("run", list(requests[-1].overrides), return_hydra_config=True)
                check_keys("run", cfg, cfg.hydra, options.for_jobs, is_sweep=True)
        return Plan(experiment, model, requests)

    def _setting(self, plan: Plan, request: Request) -> Setting:
        return Setting(self._root, is_sweep=True, title=f"({request.title})", group=plan.experiment.paper.name)

    def _run_here(self, plan: Plan) -> None:
        for request in plan.requests:
            if request.overrides not in self._done:
                log.info("%s: %s", plan.experiment.name, request.title)
                self._done[request.overrides] = _run(compose(list(request.overrides)), self._setting(plan, request))
        self._publish(plan)

    def _run_by_launcher(self, plans: list[Plan]) -> None:
        """Submit all jobs at once. If some fail, the experiments whose jobs all finished are still written."""
        settings = {
            request.overrides: self._setting(plan, request) for plan in plans[::-1] for request in plan.requests
        }
        log.info("Launching %s: %s", counted(len(settings), "job"), " ".join(self.options.launcher))
        shared = [*self.options.launcher, f"output_dir={quoted(self.options.output_dir)}"]
        shared += [override for override in self.options.for_jobs if override.lstrip("+").startswith("hydra.")]
        results = launch_all(partial(_run_launched, list(settings.values())), shared, list(map(list, settings)))
        for overrides, result in zip(settings, results, strict=True):
            if result.status == JobStatus.COMPLETED:
                self._done[overrides] = result.return_value
        for plan in plans:
            if all(request.overrides in self._done for request in plan.requests):
                self._publish(plan)
        for result in results:
            _ = result.return_value  # raises a failed job's error

    def _publish(self, plan: Plan) -> None:
        points = [Point(request.labels, request.source, self._done[request.overrides]) for request in plan.requests]
        heading = _heading(self.options, plan, points)
        _write(plan.experiment, Measurements(plan.experiment, points), heading, self.options.output_dir)

    def _model(self, paper: Paper) -> Path:
        options = self.options
        if options.model_path:
            return model_path(options.model_path)
        overrides = [*options.training_data(paper.training["corpus"]), *paper.training[options.scale].split()]
        overrides += options.for_training
        name = digest([override for override in overrides if not override.startswith("logger")])[:10]
        folder = options.output_dir / "models" / f"{paper.name}-{name}"
        if not (folder / "finished").exists():
            log.info("Training the first stage: rephase train %s", " ".join(overrides))
            if options.launcher:
                overrides += ["-m", *options.launcher, *options.training_launcher, "hydra.sweep.subdir=."]
            # It needs a process of its own, because DDP starts its other processes by repeating the command line.
            if not train_in_subprocess([*overrides, f"output_dir={quoted(folder)}"]):
                raise InputError("The training stopped. The same command resumes it.")
            write_text(folder / "finished", "")
        return model_path(folder)


def _run(config: Config, setting: Setting) -> Job:
    return run_job(config, setting).only(config["metrics"])


def _run_launched(settings: list[Setting], cfg: DictConfig) -> Job:
    context = HydraConfig.get()
    with no_failure_after_sigterm():
        return _run(resolve(cfg), replace(settings[context.job.num], default_workers=default_workers(context)))


def _heading(options: Options, plan: Plan, points: list[Point]) -> str:
    experiment, model, sources = plan.experiment, plan.model, options.sources(plan.experiment)
    counts = {point.source.label: len(point.job.items) for point in points}
    data = "; ".join(f"{source.description} ({counted(counts[source.label], 'file')})" for source in sources)
    changes = [
        override
        for override in options.for_jobs
        if not override.lstrip("+").startswith(("logger", "workers", "save_audio"))
    ]
    is_whole = len(sources) == len(experiment.parts) and not any(source.is_stand_in for source in sources)
    is_papers_model = model is None or (
        options.scale == "paper" and not options.model_path and not options.for_training
    )
    if options.scale == "smoke":
        left_out = "".join(f", and {name} is left out" for name in experiment.metrics if name in _TOO_SLOW_FOR_SMOKE)
        verdict = f"A smoke test: the figures mean nothing{left_out}."
    else:
        verdict = (
            "The paper's protocol." if is_whole and is_papers_model and not changes else "Not the paper's protocol."
        )
    sentences = [
        verdict,
        f"Measured on {data}.",
        *([f"Changed: {' '.join(changes)}."] if changes else []),
    ]
    if model is not None:
        trained = ModelFile.load(model).training
        sentences.append(
            f"MLP: preset {trained['preset']}, trained for {counted(trained['step'], 'step')} "
            f"({trained['seconds'] / 60:.0f} min) "
            f"on {trained['audio_seconds'] / 60:.0f} min of the {trained['dataset']} dataset."
        )
    return " ".join(sentences)


def _write(experiment: Experiment, measurements: Measurements, heading: str, folder: Path) -> None:
    """Write NAME.md, .csv and .tex, and if the experiment has them, NAME.png and the other CSV files."""
    name, paper_table = experiment.name, PaperTable(experiment, measurements)
    table, results = paper_table.as_text(), check_claims(experiment, measurements)
    title = f"{experiment.paper.citation.split(',')[0]} et al. {experiment.paper.name[-4:]}, {experiment.title}"
    orders = published_orders(paper_table)
    agreement = agreement_lines(paper_table, orders)
    lines = [*claim_lines(results), *agreement, *measurements.warnings]
    print_table("\n".join([title, heading, *(f"- {line}" for line in lines)]), table)
    parts = [f"## {markdown_text(title)}\n", f"{markdown_text(heading)}\n"]
    parts += ["".join(f"- {markdown_text(line)}\n" for line in lines)] if lines else []
    if experiment.figure and (picture := figures.draw(experiment.figure, measurements)):
        write_bytes(folder / f"{name}.png", picture)
        parts.append(f"![{markdown_text(experiment.title)}]({name}.png)\n")
    parts.append(markdown_table(table))
    if results:
        parts.append(markdown_table(claims_table(results)))
        write_table(
            folder / f"{name}_claims.csv",
            ["claim", "case", "metric", "verdict", "advantage", "p", "rank_verdict", "rank_advantage", "rank_p"],
            [[result.claim, result.case, result.metric, *result.by_means, *result.by_ranks] for result in results],
        )
    if orders:
        write_table(folder / f"{name}_order.csv", PublishedOrder._fields, orders)
    if experiment.paired_tests:
        header = ["case", "metric", "a", "b", "difference", "p", "p_holm", "median", "rank_p", "rank_p_holm"]
        write_table(folder / f"{name}_tests.csv", header, _all_pairs(experiment, measurements, experiment.paired_tests))
    write_text(folder / f"{name}.md", "\n".join(parts))
    write_text(folder / f"{name}.tex", latex_table(table, " ".join([f"{title}.", heading, *agreement]), name))
    write_table(folder / f"{name}.csv", *paper_table.as_numbers())


def _all_pairs(experiment: Experiment, measurements: Measurements, field: str) -> list[list[object]]:
    """Return the paired tests between the values of `field`, for each cell of the table's other fields."""
    others = [other for other in (*experiment.rows, *experiment.columns) if other not in (field, "metric")]
    rows: list[list[object]] = []
    for *values, metric in itertools.product(*map(measurements.values_of, [*others, "metric"])):
        chosen = measurements.where({**dict(zip(others, values, strict=True)), "metric": metric})
        wide = chosen.pivot_table("value", ["data", "item"], field, sort=False)
        tests = paired_tests({name: wide[name].to_numpy() for name in wide})
        for test in tests:
            by_means = test.difference.mean, test.p, test.corrected
            by_ranks = test.median, test.rank_p, test.rank_corrected
            rows.append([", ".join(values), metric, test.first, test.second, *by_means, *by_ranks])
    return rows


def compose(overrides: list[str]) -> Config:
    cfg = hydra.compose("run", overrides, return_hydra_config=True)
    HydraConfig.instance().set_config(cfg)
    with open_dict(cfg):
        del cfg["hydra"]
    return resolve(cfg)
