"""From a job's `model` config to its networks."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rephase.data.recording import Recording
from rephase.errors import InputError, check_choice
from rephase.files import digest, file_digest
from rephase.lab.config import Config, instantiate_network, target_nodes
from rephase.lab.reporting.trainings import MODEL_FILE, Training
from rephase.lab.running.own_code import package_digest
from rephase.lab.running.sources import code_digests
from rephase.networks.baselines import RULES
from rephase.networks.model_file import OWN_KIND, ModelFile
from rephase.networks.own.building import BUILT_IN, settings_of, trained_config
from rephase.networks.predictors import (
    SHIPPED,
    SHIPPED_MEL,
    SHIPPED_TAIL,
    Predictor,
    load_models,
    load_predictor,
    model_path,
    models_of,
)
from rephase.solvers.problem import Models, Problem, Restorer

if TYPE_CHECKING:
    from rephase.networks.own.predictor import OwnPredictor

_LEARNT_FROM, _SPENT = ("preset", "dataset", "audio_seconds"), ("step", "seconds", "cpu_seconds")


@dataclass(frozen=True)
class Model:
    """`network` is set for a network of the user's, and `rule` for a first stage without weights.

    `key` covers the file and all the code that runs it. A network with another `output` than differences is no first
    stage, and the shipped one stands beside it.
    """

    path: str | None
    digest: str
    key: str
    network: Config | None
    rule: str | None = None
    output: str = "differences"

    @classmethod
    def of(cls, node: Config) -> "Model":
        if rule := node.get("rule"):
            check_choice("model.rule", rule, RULES)
            if node["path"] is not None:
                raise InputError(f"model={node['name']} has no weights, so it takes no model.path.")
            return cls(None, digest(rule), digest([rule, package_digest()]), None, rule)
        if node["path"] is None and "network" in node:
            name = node["name"]
            raise InputError(f"model={name} needs model.path=FILE. `rephase train model={name}` writes one.")
        path = model_path(node["path"])
        stored, content = ModelFile.load(path), file_digest(path)
        network = _trained_config(stored, node, path) if stored.kind == OWN_KIND else None
        key = digest([content, package_digest(), code_digests(network)])
        model = cls(node["path"], content, key, network, output=stored.output)
        model.predictor(), model.models()  # loading refuses a damaged file
        return model

    def predictor(self) -> Predictor:
        if self.rule:
            return RULES[self.rule]
        if self.network is None:
            return load_predictor(self.path)
        return _own_predictor(self) if self.output == "differences" else load_predictor()

    def models(self) -> Models:
        if self.network:
            return models_of(_own_predictor(self))
        return models_of(RULES[self.rule]) if self.rule else load_models(self.path)

    @property
    def iterates(self) -> bool:
        return self.network is not None and "n_iter" in _own_predictor(self).parameter_names

    def describe(self, used: Collection[str], scored: Sequence[Recording]) -> dict[str, Any]:
        """Describe the model for job.json. `used` names the models that the solver asked: linear, mel or tail."""
        if self.rule:
            return {"name": self.rule, "kind": "no weights", "training": {}}
        stored = ModelFile.load(path := self._file(used))
        kind = self.network["_target_"] if self.network else stored.kind
        facts: dict[str, Any] = {"name": self.path or "shipped", "kind": kind, "training": _budget(stored.training)}
        facts["weights"] = stored.training.get("weights")
        if stored.trained_on is not None:
            is_known = np.isin([recording.sound_key() for recording in scored], stored.trained_on)
            facts["trained_on"] = [recording.name for recording in compress(scored, is_known)]
        if path.name == MODEL_FILE and (training := Training.load(path.parent)):
            facts |= {"settings": training.settings, "setting": training.name_in_its_sweep()}
        return facts

    def multiply_adds(
        self, problem: Problem, used: Collection[str], restores: bool, n_iter: int | None
    ) -> float | None:
        """Count the multiply-adds for a second of sound, in one pass over all of the problem's bins.

        `restores` chooses a pair's restorer, and `n_iter` is for a network that iterates. None if torch cannot count.
        """
        if self.network:
            count = _own_predictor(self).multiply_adds(problem, n_iter)
        else:
            predictor: Any = load_predictor(self._file(used))
            is_pair = restores and isinstance(predictor, Restorer)
            count = (predictor.restorer_multiply_adds if is_pair else predictor.multiply_adds)(problem)
        frame_rate = (problem.sr or 0) / problem.stft.hop_length
        return None if count is None else count / problem.magnitude.shape[1] * frame_rate

    def _file(self, used: Collection[str]) -> Path:
        if self.path is not None:
            return model_path(self.path)
        return SHIPPED_MEL if "mel" in used else SHIPPED_TAIL if "tail" in used else SHIPPED

    def __hash__(self) -> int:
        return hash(self.key)


def _budget(training: dict[str, Any]) -> dict[str, Any]:
    """Return what a model learnt from, and its steps and seconds with those of the models that it started from."""
    before = _budget(training["started_from"]) if training.get("started_from") else {}
    spent = {key: training[key] + before.get(key, 0) for key in _SPENT if key in training}
    return {key: training[key] for key in _LEARNT_FROM if key in training} | spent


def _trained_config(stored: ModelFile, node: Config, path: Path) -> Config:
    """Return the network's config as it was trained, if the user's own config names the same code."""
    trained = trained_config(stored, path)
    is_ours = list(_targets(trained).values()) in ([baseline] for baseline in BUILT_IN) and "network" not in node
    if not is_ours and _targets(trained) != _targets(node.get("network")):
        raise InputError(
            f"{path} holds the weights of {trained['_target_']}, and a model file runs no code by itself. Name the "
            f"config that has this network too: --config-dir DIR model={stored.training.get('preset')} model.path=FILE."
        )
    return trained


def _targets(config: Any) -> dict[str, Any]:
    return {place: node["_target_"] for place, node in target_nodes(config).items()}


@lru_cache(maxsize=1)
def _own_predictor(model: Model) -> "OwnPredictor":
    from rephase.networks.own.predictor import OwnPredictor

    stored = ModelFile.load(model_path(model.path))
    return OwnPredictor(instantiate_network(model.network or {}, *settings_of(stored)), stored)
