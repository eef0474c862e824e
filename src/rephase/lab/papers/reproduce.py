"""Training what is missing, and running an experiment's jobs."""

import logging
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import open_dict

from rephase.errors import InputError
from rephase.files import digest, write_text
from rephase.lab.config import Config, packaged_folder, quoted, resolve
from rephase.lab.datasets import build_dataset
from rephase.lab.papers.catalogue import Experiment, Paper
from rephase.lab.papers.measurements import Measurements, Point
from rephase.lab.papers.options import Options, Source
from rephase.lab.papers.publish import publish
from rephase.lab.reporting.results import Job
from rephase.lab.running.first_stage import CACHE_FOLDER
from rephase.lab.running.job import Setting, run_job
from rephase.networks.model_file import ModelFile
from rephase.networks.predictors import model_path

log = logging.getLogger(__name__)

_TRAINED = "TRAINED"  # in an experiment's overrides: the path of the paper's trained first stage
_SMOKE = ["dataset.limit=4", "dataset.max_seconds=1.0", "logger=none", "workers=1"]
_TOO_SLOW_FOR_SMOKE = ("ops",)


class Reproduction:
    def __init__(self, options: Options) -> None:
        self.options = options
        self._done: dict[tuple[str, ...], Job] = {}

    def run(self, experiments: Sequence[Experiment]) -> None:
        with hydra.initialize_config_dir(str(packaged_folder("conf")), version_base="1.3"):
            for experiment in experiments:
                self._reproduce(experiment)
        shutil.rmtree(self.options.output_dir / "jobs" / CACHE_FOLDER, ignore_errors=True)
        log.info("\nThe tables and figures are in %s", self.options.output_dir)

    def _reproduce(self, experiment: Experiment) -> None:
        options, sources, grid = self.options, self.options.sources(experiment), list(experiment.points())
        is_smoke = options.scale == "smoke"
        metrics = [name for name in experiment.metrics if not (is_smoke and name in _TOO_SLOW_FOR_SMOKE)]
        shared = [
            *experiment.paper.overrides.split(),
            *experiment.overrides.split(),
            f"metrics=[{','.join(metrics)}]",
        ]
        last = [*(_SMOKE if is_smoke else []), *options.for_jobs]
        for source in sources:  # a mistake should not wait for the training
            build_dataset(compose([*shared, *source.overrides, *last])["dataset"])
        needs_model = any(_TRAINED in override for _, overrides in grid for override in overrides)
        model = self._model(experiment.paper) if needs_model else None
        points = []
        for source in sources:
            for labels, own in grid:
                overrides = [
                    *shared,
                    *source.overrides,
                    *(each.replace(_TRAINED, quoted(model)) for each in own),
                    *last,
                ]
                points.append(Point(labels, source, self._job(experiment, overrides, [source.label, *labels.values()])))
        heading = self._heading(experiment, sources, points, model)
        publish(experiment, Measurements(experiment, points), heading, options.output_dir)

    def _job(self, experiment: Experiment, overrides: list[str], labels: list[str]) -> Job:
        key = tuple(overrides)
        if key not in self._done:
            log.info("%s: %s", experiment.name, ", ".join(labels))
            root = self.options.output_dir / "jobs"
            setting = Setting(root, is_sweep=True, title=f"({', '.join(labels)})", group=experiment.paper.name)
            config = compose([*overrides, f"output_dir={quoted(root)}"])
            self._done[key] = run_job(config, setting).only(config["metrics"])
        return self._done[key]

    def _model(self, paper: Paper) -> Path:
        options = self.options
        if options.model_path:
            return model_path(options.model_path)
        overrides, folder = self._training(paper, options.scale)
        if options.scale == "cpu" and (former := self._training(paper, "former_cpu"))[1].exists():
            overrides, folder = former
            log.info("Going on with the training in %s. Another output_dir trains today's network.", folder)
        if not (folder / "finished").exists():
            log.info("Training the first stage: rephase train %s", " ".join(overrides))
            # In its own process, which DDP can start again.
            if subprocess.call([sys.executable, "-m", "rephase", "train", *overrides, f"output_dir={quoted(folder)}"]):
                raise InputError("The training stopped. The same command resumes it.")
            write_text(folder / "finished", "")
        return model_path(folder)

    def _training(self, paper: Paper, scale: str) -> tuple[list[str], Path]:
        """Its overrides, and the folder that they name."""
        data = self.options.training_data(paper.training["corpus"])
        overrides = [*data, *paper.training[scale].split(), *self.options.for_training]
        name = digest([each for each in overrides if not each.startswith("logger")])[:10]
        return overrides, self.options.output_dir / "models" / f"{paper.name}-{name}"

    def _heading(self, experiment: Experiment, sources: list[Source], points: list[Point], model: Path | None) -> str:
        counts = {id(point.source): len(point.job.items) for point in points}
        data = "; ".join(f"{source.description} ({counts[id(source)]} files)" for source in sources)
        changes = [
            each
            for each in self.options.for_jobs
            if not each.lstrip("+").startswith(("logger", "workers", "save_audio"))
        ]
        is_whole = len(sources) == len(experiment.parts) and not any(source.is_stand_in for source in sources)
        is_papers_model = model is None or (
            self.options.scale == "paper" and not self.options.model_path and not self.options.for_training
        )
        if self.options.scale == "smoke":
            verdict = "A smoke test: the figures mean nothing."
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
                f"MLP: preset {trained['preset']}, trained for {trained['step']:,} steps "
                f"({trained['seconds'] / 60:.0f} min) "
                f"on {trained['audio_seconds'] / 60:.0f} min of the {trained['dataset']} dataset."
            )
        return " ".join(sentences)


def compose(overrides: list[str]) -> Config:
    cfg = hydra.compose("run", overrides, return_hydra_config=True)
    HydraConfig.instance().set_config(cfg)
    with open_dict(cfg):
        del cfg["hydra"]
    return resolve(cfg)
