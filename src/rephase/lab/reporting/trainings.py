"""Reading training folders back: what sets each apart, and how it learnt."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml

from rephase import migrations
from rephase.data.tables import read_records
from rephase.errors import InputError
from rephase.lab.reporting.settings import Settings, flatten, natural_order, with_differences
from rephase.networks.model_file import ModelFile

MODEL_FILE, HISTORY, CONFIG = "model.safetensors", "history.csv", "config.yaml"
SEED = "train.seed"
_LEARNT_FROM = ("seed", "task", "dataset", "stft", "validation", "generated", "start_from")
_CLASSES = ("network", "loss", "optimizer", "scheduler")
_OF_THE_TRAINER = ("max_steps", "max_time", "precision", "devices", "num_nodes", "accumulate_grad_batches")


@dataclass(frozen=True)
class Training:
    """In `settings`, the keys that a job has too begin with `train.`, so that both can stand in one name."""

    folder: Path
    settings: Settings

    @classmethod
    def load(cls, folder: Path) -> "Training | None":
        with suppress(OSError, yaml.YAMLError, KeyError, TypeError, AttributeError):
            if (folder / HISTORY).is_file() and (folder / MODEL_FILE).is_file():
                config = yaml.safe_load((folder / CONFIG).read_bytes())
                return cls(folder, _settings(migrations.training_config(config, folder / CONFIG)))
        return None

    @cached_property
    def history(self) -> list[dict[str, float]]:
        rows = read_records(self.folder / HISTORY, ["step"])
        return [{name: float(value) for name, value in row.items() if value} for row in rows]

    @cached_property
    def model(self) -> ModelFile:
        return ModelFile.load(self.folder / MODEL_FILE)

    def name_in_its_sweep(self) -> str | None:
        """Return the name of its setting among the trainings that one `rephase train -m` made, if that made it."""
        parent = self.folder.absolute().parent
        found = by_setting(find_trainings(parent)) if (parent / "multirun.yaml").is_file() else {}
        names = (name for name, seeds in found.items() for seed in seeds if seed.folder.samefile(self.folder))
        return next(names, None)


def deciding_keys(validation: dict[str, Any]) -> dict[str, Any]:
    """Return the keys of `validation` that the saved model depends on. Scores count only if one of them picks it."""
    best = validation.get("best")
    own = {key: value for key, value in validation.items() if key not in ("metrics", "metric", "count", "solver")}
    if best in (None, "loss"):
        return own
    return own | {key: validation[key] for key in ("count", "solver")} | {"metric": validation["metric"] or {}}


def _settings(config: dict[str, Any]) -> Settings:
    model, trainer = config["model"], config["trainer"]
    classes = {f"model.{key}": (model.get(key) or {}).get("_target_", "null") for key in _CLASSES}
    own = {key: value for key, value in trainer.items() if key in _OF_THE_TRAINER}
    for key, default in (("max_epochs", "epochs"), ("gradient_clip_val", "gradient_clip")):
        own |= {key: trainer.get(key) if trainer.get(key) != model.get(default) else None}
    data = {key: config[key] for key in _LEARNT_FROM} | {"validation": deciding_keys(config["validation"])}
    return flatten({"model": {**model, "path": None}, "trainer": own, "train": data}) | classes


def find_trainings(root: Path) -> list[Training]:
    """Return the trainings at any depth under `root` that have saved a model."""
    folders = [path.parent for path in root.rglob(HISTORY) if not path.parent.name.startswith(".")]
    return list(filter(None, map(Training.load, sorted(folders, key=lambda folder: (len(str(folder)), folder)))))


def by_setting(trainings: Sequence[Training]) -> dict[str, list[Training]]:
    """Group the trainings that differ only in their seed, under a name that tells the settings apart."""
    settings = [{key: value for key, value in run.settings.items() if key != SEED} for run in trainings]
    names = with_differences([f"model={setting['model']}" for setting in settings], settings)
    groups = defaultdict(list)
    for name, training in zip(names, trainings, strict=True):
        groups[name].append(training)
    return dict(sorted(groups.items(), key=lambda pair: natural_order(pair[0])))


def models_in(folder: Path) -> list[Path]:
    """Return the folders of a training sweep's models, and nothing for any other path."""
    if not folder.is_dir() or (folder / MODEL_FILE).exists():
        return []
    if (found := [run.folder for run in find_trainings(folder)]) and not (folder / "multirun.yaml").exists():
        raise InputError(f"{folder} is no training's folder, nor a sweep's. Name one, such as {found[0]}.")
    return found
