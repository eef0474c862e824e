"""From a job's `model` config to its networks."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from rephase.dsp.stft import STFT
from rephase.errors import InputError, check_choice
from rephase.files import digest, file_digest
from rephase.lab.config import Config, instantiate_network, target_nodes
from rephase.lab.running.sources import package_digest, user_digests
from rephase.networks.baselines import RULES
from rephase.networks.model_file import OWN_KIND, ModelFile
from rephase.networks.predictors import SHIPPED_MEL, Predictor, load_models, load_predictor, model_path
from rephase.solvers.models import Models

_BUDGET = ("preset", "dataset", "audio_seconds", "step", "seconds", "cpu_seconds")


@dataclass(frozen=True)
class Model:
    """`network` is set for a network of the user's, and `rule` for a first stage without weights.

    `key` covers the file and all the code that runs it.
    """

    path: str | None
    digest: str
    key: str
    network: Config | None
    rule: str | None = None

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
        model = cls(node["path"], content, digest([content, package_digest(), user_digests(network)]), network)
        model.predictor()
        return model

    def predictor(self) -> Predictor:
        if self.rule:
            return RULES[self.rule]
        return load_predictor(self.path) if self.network is None else _own_predictor(self)

    def models(self) -> Models:
        is_a_plain_file = self.network is None and self.rule is None
        return load_models(self.path) if is_a_plain_file else load_models(first_stage=self.predictor())

    def describe(self, is_for_mels: bool) -> dict[str, Any]:
        """Describe the model for job.json. `is_for_mels` says that the solver used the mel model."""
        if self.rule:
            return {"name": self.rule, "kind": "no weights", "training": {}}
        stored = ModelFile.load(SHIPPED_MEL if is_for_mels and self.path is None else model_path(self.path))
        budget = {key: stored.training[key] for key in _BUDGET if key in stored.training}
        kind = self.network["_target_"] if self.network else stored.kind
        return {"name": self.path or "shipped", "kind": kind, "training": budget}

    def __hash__(self) -> int:
        return hash(self.key)


def _trained_config(stored: ModelFile, node: Config, path: Path) -> Config:
    """Return the network's config as it was trained, if the user's own config names the same code."""
    trained = stored.architecture.get("network")
    if not isinstance(trained, dict) or "_target_" not in trained:
        raise InputError(f"{path} is damaged: it does not name its network's class.")
    if _targets(trained) != _targets(node.get("network")):
        raise InputError(
            f"{path} holds the weights of {trained['_target_']}, and a model file runs no code by itself. Name the "
            f"config that has this network too: --config-dir DIR model={stored.training.get('preset')} model.path=FILE."
        )
    return trained


def _targets(config: Any) -> dict[str, Any]:
    return {place: node["_target_"] for place, node in target_nodes(config).items()}


@lru_cache(maxsize=1)
def _own_predictor(model: Model) -> Predictor:
    from rephase.networks.own import OwnPredictor

    stored = ModelFile.load(model_path(model.path))
    return OwnPredictor(instantiate_network(model.network or {}, STFT(**stored.stft) if stored.stft else None), stored)
