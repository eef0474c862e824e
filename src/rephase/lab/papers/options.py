"""The overrides of `rephase reproduce`, and the data that they choose for each experiment."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser

from rephase.errors import InputError, check_choice
from rephase.lab.config import quoted
from rephase.lab.papers.catalogue import Experiment, Part, papers
from rephase.lab.unused_keys import Reasons, stated_keys

_OWN_KEYS = ("scale", "output_dir", "train_root", "dataset", "dataset.root", "dataset.manifest", "model.path")
_FOR_TRAINING = ("trainer", "model.network.", "model.fit.", "model.epochs", "loader_workers", "validation.")
_FOR_BOTH = ("logger", "seed", "stft", "dataset.sr")
_SET_BY_EXPERIMENTS = ("hydra/sweeper", "hydra.sweep", "hydra.run.", "hydra.mode")


@dataclass(frozen=True)
class Source:
    """The data that one of an experiment's parts runs on."""

    label: str
    description: str
    overrides: list[str]
    labels: dict[str, str] = field(default_factory=dict)
    is_stand_in: bool = True


class Options:
    def __init__(self, arguments: list[str]) -> None:
        self._stated = stated_keys(arguments)
        self.corpora: dict[str, str] = {}
        self.folders: dict[str, str] = {}
        self.for_jobs: list[str] = []
        self.for_training: list[str] = []
        self.launcher: list[str] = []
        self.training_launcher: list[str] = []
        parts = {name: part for paper in papers().values() for name, part in paper.parts.items() if part.corpus}
        corpus_names = {str(part.corpus) for part in parts.values()}
        own: dict[str, str] = {}
        for argument, override in zip(arguments, OverridesParser.create().parse_overrides(arguments), strict=True):
            key = override.key_or_group
            if override.is_sweep_override():
                raise InputError(f"{argument} is a sweep. An experiment has its own; `rephase run -m` makes others.")
            group, _, name = key.partition(".")
            if group in ("corpora", "folders"):
                check_choice(f"name after {group}.", name, corpus_names if group == "corpora" else parts)
                getattr(self, group)[name] = str(override.value())
            elif key.startswith(("hydra/launcher", "hydra.launcher.")):
                self.launcher.append(argument)
            elif group == "train_launcher":
                self.training_launcher.append(argument.replace("train_launcher", "hydra.launcher", 1))
            elif key.startswith(_SET_BY_EXPERIMENTS):
                raise InputError(f"{argument} would have no effect: an experiment has its own sweep, in output_dir.")
            elif key in _OWN_KEYS:
                own[key] = str(override.value())
            elif key.startswith(_FOR_TRAINING):
                self.for_training.append(argument)
            else:
                self.for_jobs.append(argument)
                self.for_training += [argument] if key.startswith(_FOR_BOTH) else []
        if self.training_launcher and not self.launcher:
            raise InputError("train_launcher keys need a launcher, such as hydra/launcher=submitit_slurm.")
        self.root, self.manifest = own.get("dataset.root"), own.get("dataset.manifest")
        self.train_root, self.model_path = own.get("train_root"), own.get("model.path")
        dataset = own.get("dataset", "folder" if self.root else "synthetic")
        check_choice("dataset", dataset, ("folder", "synthetic", *corpus_names))
        if (dataset == "synthetic") == bool(self.root):
            raise InputError(f"dataset={dataset} {'takes no' if self.root else 'needs'} dataset.root=DIR.")
        if dataset in corpus_names:
            self.corpora[dataset], self.root = str(self.root), None
        self.scale = own.get("scale", "paper" if self.corpora else "cpu")
        check_choice("scale", self.scale, ("paper", "cpu", "smoke"))
        self.output_dir = Path(own.get("output_dir", f"outputs/reproduce-{self.scale}"))

    def unused_keys(self, experiments: Sequence[Experiment]) -> Reasons:
        """Yield each key of the command line that these experiments have no use for, with the reason."""
        needs_model = any(experiment.needs_model for experiment in experiments)
        trains = needs_model and not self.model_path
        used = [
            override
            for experiment in experiments
            for source in self.sources(experiment)
            for override in source.overrides
        ]
        for experiment in experiments if trains else ():
            used += self.training_data(experiment.paper.training["corpus"]) if experiment.needs_model else []
        paths = {"dataset.root": self.root, "dataset.manifest": self.manifest, "train_root": self.train_root}
        paths |= {f"corpora.{name}": path for name, path in self.corpora.items()}
        paths |= {f"folders.{name}": path for name, path in self.folders.items()}
        read = [Path(str(override.value())) for override in OverridesParser.create().parse_overrides(used)]
        for key, path in paths.items():
            if path and not any(folder.is_relative_to(path) for folder in read):
                yield key, f"nothing that was chosen reads {path}"
        for key in self._stated:
            if key.startswith((*_FOR_TRAINING, "train_launcher.")) and not trains:
                yield key, "model.path is used, and nothing is trained" if needs_model else "nothing here is trained"
            elif key == "model.path" and not needs_model:
                yield key, "nothing here uses a trained model"
            elif key == "report":
                yield key, "`rephase reproduce` writes its own tables"

    def sources(self, experiment: Experiment) -> list[Source]:
        """Return the parts that have a corpus or a folder. If none has, use dataset.root, or else synthetic signals."""
        parts = {name: experiment.paper.parts[name] for name in experiment.parts}
        found = [source for name, part in parts.items() if (source := self._named_source(name, part))]
        if found:
            return found
        if self.root is not None:
            label = next(iter(parts.values())).label if len(parts) == 1 else Path(self.root).resolve().name
            in_place_of = ", ".join(part.label for part in parts.values())
            return [Source(label, _stand_in(self.root, in_place_of), self._folder(self.root))]
        small = ["dataset.count=4", "dataset.seconds=1.0"] if self.scale == "smoke" else []
        return [
            Source(
                part.label,
                f"synthetic signals in place of {part.label}",
                [*part.synthetic.split(), *small],
                part.labels,
            )
            for part in parts.values()
        ]

    def _named_source(self, name: str, part: Part) -> Source | None:
        if part.corpus is None:
            return Source(
                part.label, f"the paper's {part.label}", part.overrides.split(), part.labels, is_stand_in=False
            )
        if part.corpus in self.corpora:
            overrides = [
                f"dataset={part.corpus}",
                f"dataset.root={quoted(self.corpora[part.corpus])}",
                *part.overrides.split(),
            ]
            return Source(
                part.label, f"{part.label}, from the paper's corpus", overrides, part.labels, is_stand_in=False
            )
        inside = Path(self.root, part.subfolder or name) if self.root else None
        folder = self.folders.get(name) or (inside if inside and inside.is_dir() else None)
        return Source(part.label, _stand_in(folder, part.label), self._folder(folder), part.labels) if folder else None

    def _folder(self, root: str | Path) -> list[str]:
        beside = Path(self.root, "manifest.csv") if self.root else None
        manifest = self.manifest or (beside if beside and beside.is_file() else None)
        return [
            "dataset=folder",
            f"dataset.root={quoted(root)}",
            *([f"dataset.manifest={quoted(manifest)}"] if manifest else []),
        ]

    def training_data(self, corpus: str) -> list[str]:
        """Return the overrides for the training's data. If only test data is given, it trains on synthetic signals."""
        if corpus in self.corpora:
            return [f"dataset={corpus}", f"dataset.root={quoted(self.corpora[corpus])}"]
        has_splits = self.root is not None and all(Path(self.root, split).is_dir() for split in ("train", "test"))
        if root := self.train_root or (has_splits and Path(str(self.root), "train")):
            return ["dataset=folder", f"dataset.root={quoted(root)}"]
        return ["dataset=synthetic", f"dataset.count={4 if self.scale == 'smoke' else 100}"]


def _stand_in(folder: str | Path, label: str) -> str:
    return f"the folder {'/'.join(Path(folder).resolve().parts[-2:])} in place of {label}"
