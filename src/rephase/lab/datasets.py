"""From a dataset's config to its recordings."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rephase.data.lists import listed
from rephase.data.recording import Recording
from rephase.errors import InputError, check_integer, check_positive, unknown
from rephase.lab.config import instantiate, without
from rephase.limits import MAX_RATE

# Keys that every dataset has. The framework applies them; the dataset's own function never sees them.
SELECTION_KEYS = ("name", "sr", "max_seconds", "files", "limit", "where")
_CORPORA = ("rephase.data.corpora.", "rephase.data.speech_corpora.", "rephase.data.librispeech.")


def build_dataset(node: Mapping[str, Any], list_key: str = "dataset.files") -> list[Recording]:
    """Return the recordings that the node selects. `list_key` is what messages call its `files`."""
    if node["sr"] is not None:
        check_integer("dataset.sr", node["sr"], 1, MAX_RATE)
    if node["max_seconds"] is not None:
        check_positive("dataset.max_seconds", node["max_seconds"])
    options = without(node, *SELECTION_KEYS)
    if node["files"] is not None and str(node.get("_target_")).startswith(_CORPORA):  # a list is a split of its own
        options |= dict.fromkeys(options.keys() & {"split", "per_sex"})
    recordings = list(instantiate(options))
    if not recordings or not all(isinstance(recording, Recording) for recording in recordings):
        raise InputError(f"{node['_target_']} must return at least one rephase.data.Recording, and nothing else.")
    name, count = Counter(recording.name for recording in recordings).most_common(1)[0]
    if count > 1:
        raise InputError(f"The dataset has {count} recordings named {name!r}. Names must be unique.")
    if node["files"] is not None:
        recordings = listed(recordings, node["files"], list_key)
    for label, wanted in (node["where"] or {}).items():
        values = {recording.labels[label] for recording in recordings if label in recording.labels}
        if not values:
            raise unknown("label in dataset.where:", label, {key for r in recordings for key in r.labels})
        allowed = {str(value) for value in (wanted if isinstance(wanted, list) else [wanted])}
        if not allowed & values:
            raise unknown(label, wanted, values)
        recordings = [recording for recording in recordings if recording.labels.get(label) in allowed]
    if not recordings:
        raise InputError(f"No recording has all the labels of dataset.where={node['where']}.")
    if node["limit"] is not None:
        check_integer("dataset.limit", node["limit"], 1)
    return [recordings[index] for index in spread(len(recordings), node["limit"])]


def spread(total: int, count: int | None) -> list[int]:
    """Return `count` evenly spaced indices below `total`, so that a few files are not all of one speaker."""
    count = total if count is None else min(count, total)
    return [index * total // count for index in range(count)]


def describe_dataset(node: Mapping[str, Any], recordings: list[Recording]) -> str:
    if all(recording.labels.get("source") == "synthetic" for recording in recordings):
        return "synthetic signals"
    return f"folder {Path(str(node['root'])).resolve().name}" if node["name"] == "folder" else str(node["name"])
