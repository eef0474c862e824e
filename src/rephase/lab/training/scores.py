"""Scoring a few validation recordings as sound, exactly as `rephase run` would score the model file."""

import logging
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import lightning
import numpy as np
from lightning.pytorch.utilities.seed import isolate_rng

from rephase.data.audio import read_audio
from rephase.errors import InputError, check_choice, check_integer
from rephase.lab.components import build_metric, define_metrics
from rephase.lab.config import Config
from rephase.lab.datasets import spread
from rephase.lab.reporting.results import Metric, metric_of
from rephase.lab.running.cases import Record
from rephase.lab.running.models import Model
from rephase.lab.running.trial import Trial
from rephase.lab.training.curves import Curves
from rephase.lab.training.export import Exporter
from rephase.lab.training.recordings import Recordings
from rephase.solvers import registry

log = logging.getLogger(__name__)

_LOSS = "loss"


class ValidationScores(lightning.Callback):
    """Logs `val/METRIC` and the sound at each validation.

    Attributes
    ----------
    best : the name of the logged value that picks the saved model, or None for the last one
    """

    def __init__(
        self,
        config: Config,
        validation: Recordings,
        exporter: Exporter,
        curves: Curves,
        user_folders: Sequence[str],
    ) -> None:
        node, self._exporter, self._curves = config["validation"], exporter, curves
        self._metrics = define_metrics(node, user_folders, "validation.") if node["metrics"] or node["metric"] else {}
        self._best = node["best"]
        if self._best not in (None, _LOSS) and metric_of(str(self._best)) not in self._metrics:
            raise InputError(
                f"validation.best={self._best} is not among validation.metrics={list(self._metrics)}, nor {_LOSS}."
            )
        self.best = self._best and f"val/{self._best}"
        self._scored: dict[str, int] = {}  # the number of files behind each score of the last validation
        self._has_sent_references, self._explained = False, set[str]()
        if not self._metrics:
            return
        for metric in self._metrics.values():
            build_metric(metric)
        items = validation.items
        self._items = [items[i] for i in spread(len(items), check_integer("validation.count", node["count"], 1))]
        self._job = {key: config[key] for key in ("dataset", "stft", "seed")} | dict.fromkeys(
            ("channels", "stereo", "match")
        )
        self._job |= {"task": config["task"], "metric": self._metrics, "solver": self._solver(node["solver"])}
        self._model = {"name": config["model"]["name"], "network": config["model"]["network"]}

    def _solver(self, name: str | None) -> Config:
        model = self._exporter.model_file()
        if model.output != "differences":
            check_choice(
                f"validation.solver for a network that returns a {model.output}", name or "network", ["network"]
            )
            return {"name": "network", "_target_": registry.target("network")}
        name = name or ("auto" if model.kind in ("mel", "conv_pair") else "mlc")
        check_choice("validation.solver", name, registry.names())
        if name != "auto" and not registry.create(name, {}).uses_first_stage:
            raise InputError(f"validation.solver={name} does not use the network. Choose a second stage, such as mlc.")
        return {"name": name, "_target_": registry.target(name)}

    def rank(self, logged: dict[str, float]) -> list[float] | None:
        """Return how good the last validation was, as a list to compare: a score over more files counts first."""
        if self._best == _LOSS and self.best not in logged:
            raise InputError(f"validation.best={_LOSS} needs val/loss, and the network logs only {', '.join(logged)}.")
        if self.best not in logged or not np.isfinite(logged[self.best]):
            return None
        is_higher = self._best != _LOSS and Metric.of(self._best, self._metrics[metric_of(self._best)]).higher_is_better
        return [self._scored.get(self._best, 0), logged[self.best] * (1 if is_higher else -1)]

    def on_fit_start(self, trainer: lightning.Trainer, pl_module: Any) -> None:
        """Try the scoring before any time is spent. An untrained network may fail a metric, but must give a sound."""
        if not self._metrics:
            return
        with tempfile.TemporaryDirectory() as folder:
            records = self._records(trainer, Path(folder), is_a_try=True)
        notes = [note for record in records for _, note in record["scores"].values()]
        if not any("sr" in record for record in records):
            raise InputError(f"No validation recording can be scored: {Counter(notes).most_common(1)[0][0]}")
        names = {name for record in records for name in record["scores"]}
        if self._best not in (None, _LOSS, *names) and metric_of(self._best) not in names:
            raise InputError(f"validation.best={self._best} is none of the scores {', '.join(sorted(names))}.")

    def on_validation_epoch_end(self, trainer: lightning.Trainer, pl_module: Any) -> None:
        if not self._metrics or trainer.sanity_checking:
            return
        with tempfile.TemporaryDirectory() as folder:
            records = self._records(trainer, Path(folder))
            if trainer.is_global_zero and self._curves.is_enabled:
                self._send_sound([record for record in records if "audio" in record], Path(folder))
        self._scored = {}
        for name in dict.fromkeys(name for record in records for name in record["scores"]):
            results = [record["scores"].get(name, [None, ""]) for record in records]
            values = [value for value, _ in results if value is not None]
            for note in {f"val/{name} leaves out a file: {note}" for _, note in results if note} - self._explained:
                self._explained.add(note)
                if trainer.is_global_zero:
                    log.warning("warning: %s", note)
            self._scored[name] = len(values)
            # NaN, or Lightning would keep the value of an earlier validation.
            mean = float(np.mean(values)) if values else np.nan
            pl_module.log(f"val/{name}", mean, prog_bar=True, batch_size=1, sync_dist=trainer.world_size > 1)

    def _records(self, trainer: lightning.Trainer, folder: Path, is_a_try: bool = False) -> list[Record]:
        """Score the recordings in the main process, on the CPU, and give all processes the records."""
        records = []
        if trainer.is_global_zero:
            self._exporter.model_file().save(path := folder / "model.safetensors")
            with isolate_rng():
                node = self._model | {"path": str(path)}
                digests = dict.fromkeys(self._metrics, "")
                trial = Trial(
                    self._job | {"model": node}, "validation", digests, [], Model.of(node), folder, folder, None
                )
                for item in self._items:
                    records.append(trial(item, None))
                    if is_a_try and "sr" in records[-1]:
                        break
        return trainer.strategy.broadcast(records)

    def _send_sound(self, records: list[Record], folder: Path) -> None:
        kinds = {"val/sound": "audio"} | ({} if self._has_sent_references else {"val/reference": "reference"})
        for name, key in kinds.items() if records else ():
            sounds = [read_audio(folder / record[key])[0] for record in records]
            sounds = [sound / max(1, np.abs(sound).max()) for sound in sounds]  # wandb would clip
            rates, captions = ([record[field] for record in records] for field in ("sr", "item"))
            self._curves.log_audio(name, sounds, sample_rate=rates, caption=captions)
            self._has_sent_references = True
