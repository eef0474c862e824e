"""The recordings that a training learns from and validates on, with their degraded versions under task=paired."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from rephase.data.folder import folder
from rephase.data.generated import synthetic
from rephase.data.lists import listed
from rephase.data.recording import Recording
from rephase.dsp.arrays import Array
from rephase.errors import InputError, check_integer, check_number
from rephase.files import digest
from rephase.lab.components import build_task
from rephase.lab.config import Config
from rephase.lab.datasets import build_dataset
from rephase.lab.outside.files import Span
from rephase.lab.outside.paired import Paired, read_degraded
from rephase.lab.progress import with_progress
from rephase.lab.running.cases import Item, items_of
from rephase.networks.corpus import Corpus


@dataclass(frozen=True)
class Recordings:
    """The training set or the validation set. Under task=paired, `degraded` has a file for each name."""

    recordings: list[Recording]
    task: Any
    degraded: dict[str, Path] | None = None

    @cached_property
    def items(self) -> list[Item]:
        """The recordings as a job would get them."""
        if self.degraded is None:
            return items_of(self.recordings, {"task": self.task}, None)
        files = ({"task": [self.degraded[recording.name]]} for recording in self.recordings)
        return [Item(i, own, True, next(files), own) for i, own in enumerate(self.recordings)]  # type: ignore[arg-type]

    def decode(self, path: Path, sr: int | None, max_seconds: float | None) -> None:
        recordings = with_progress(self.recordings, f"Decoding the {path.stem} set", len(self.recordings))
        Corpus.write(path, recordings, sr, max_seconds, self._degraded_of if self.degraded else None)

    def _degraded_of(self, recording: Recording, length: int, sr: int) -> Array:
        span = Span(length, sr, lambda: len(recording.load(sr)[0]) / sr)
        return read_degraded((self.degraded or {})[recording.name], span)


class Split(NamedTuple):
    training: Recordings
    validation: Recordings

    def list_digests(self, config: Config) -> dict[str, dict[str, str]]:
        """Return a hash of the names that each list selects, in the form of `user_code`, so that an edit is noticed."""
        return {
            f"{group}.files": {f"the list in {group}.files": digest([recording.name for recording in own.recordings])}
            for group, own in zip(("dataset", "validation"), self, strict=True)
            if config[group]["files"] is not None
        }

    def first_rate(self) -> int:
        for recording in self.training.recordings:
            try:
                return recording.load(max_seconds=0.1)[1]
            except InputError:
                continue
        raise InputError("None of the training recordings could be read.")


def split_recordings(config: Config, is_new: bool) -> Split:
    """Return the training and validation sets. `is_new` is false for a training that resumes."""
    dataset, node, task = config["dataset"], config["validation"], build_task(config["task"])
    training = build_dataset(dataset)
    if is_new and dataset.get("manifest") and dataset["files"] is None and dataset["name"] == "folder":
        _check_manifest_has_all(training, dataset["manifest"])
    if node["root"] is not None:
        validation = folder(node["root"])
        validation = validation if node["files"] is None else listed(validation, node["files"], "validation.files")
    elif node["files"] is not None:
        validation = build_dataset(dataset | {"files": node["files"], "limit": None}, "validation.files")
    else:
        training, validation = _hold_out(training, check_number("validation.share", node["share"], 0, 0.9))
    if node["files"] is not None:
        training = _without(training, validation, are_both_listed=dataset["files"] is not None)
    if check_integer("generated", config["generated"]):
        if isinstance(task, Paired):
            raise InputError("Generated recordings have no degraded versions. With task=paired, leave generated=0.")
        kinds = ("instrument",) * 2 + ("speech",)
        training += synthetic("train", config["generated"], seconds=4.0, rate=22050, kinds=kinds)
    if not isinstance(task, Paired):
        return Split(Recordings(training, task), Recordings(validation, task))
    if node["degraded"] is not None:
        files = _degraded(training, task) + _degraded(validation, replace(task, root=node["degraded"]))
    else:  # in one search, so that no file serves a recording of each set
        files = _degraded(training + validation, task)
    pairs = (training, files[: len(training)]), (validation, files[len(training) :])
    return Split(*(Recordings(own, task, dict(zip((r.name for r in own), paths, strict=True))) for own, paths in pairs))


def _check_manifest_has_all(recordings: list[Recording], manifest: str) -> None:
    if (count := len(listed(recordings, manifest, "dataset.manifest", may_lack=True))) < len(recordings):
        raise InputError(
            f"dataset.manifest has rows for {count} of the {len(recordings)} recordings, and only labels them. "
            f"To train on those alone, add dataset.files={manifest}. To train on all, give each a row."
        )


def _hold_out(recordings: list[Recording], share: float) -> tuple[list[Recording], list[Recording]]:
    """Hold out whole speakers, or files if there are fewer than three."""
    by_speaker = len({recording.labels.get("speaker") for recording in recordings}) > 2
    groups = [(by_speaker and recording.labels.get("speaker")) or recording.name for recording in recordings]
    shuffled = sorted(set(groups), key=digest)
    if len(shuffled) < 2:
        raise InputError("Training needs at least two recordings, or a folder in validation.root.")
    held_out, pairs = set(shuffled[: max(1, int(share * len(shuffled)))]), list(zip(recordings, groups, strict=True))
    return [r for r, group in pairs if group not in held_out], [r for r, group in pairs if group in held_out]


def _without(training: list[Recording], validation: list[Recording], are_both_listed: bool) -> list[Recording]:
    def place(recording: Recording) -> str:
        return recording.name if callable(recording.source) else os.path.realpath(recording.source)

    held_out = set(map(place, validation))
    shared = [recording.name for recording in training if place(recording) in held_out]
    if shared and are_both_listed:
        raise InputError(f"dataset.files and validation.files share {len(shared)} recordings, such as {shared[0]}.")
    if len(shared) == len(training):
        raise InputError("validation.files lists every recording, so none is left to train on.")
    return [recording for recording in training if place(recording) not in held_out]


def _degraded(recordings: list[Recording], task: Paired) -> list[Path]:
    (matches,) = task.find([recording.name for recording in recordings])
    task.check_is_degraded(recordings, matches)
    if lacking := [(r.name, match) for r, match in zip(recordings, matches, strict=True) if isinstance(match, str)]:
        raise InputError(
            f"{len(lacking)} of {len(recordings)} recordings have no degraded version in {task.root}, such as "
            f"{lacking[0][0]}: {lacking[0][1]} validation.degraded names a folder for the validation set's."
        )
    return [match for match in matches if isinstance(match, Path)]
