"""`rephase train` had another default model in 0.1.0. A command that depends on it still gets it."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

import hydra
import yaml
from omegaconf import DictConfig, OmegaConf, open_dict

log = logging.getLogger(__name__)

_DEFAULT, _FORMER = "gated_mlp_band", "gated_mlp_cpu"
_DEFAULT_CLASS = "rephase.networks.mlp.band.BandMLP"


def keep_former_default(cfg: DictConfig, overrides: list[str], context: Any) -> None:
    """Without `model=`, use the former default if the folder holds its training, or the network is a user's class."""
    if context.runtime.choices.get("model") != _DEFAULT or any(each.startswith("model=") for each in overrides):
        return
    has_own_class = OmegaConf.select(cfg, "model.network._target_") != _DEFAULT_CLASS
    stored = None if cfg.overwrite else _model_in(Path(context.runtime.output_dir))
    if stored == _FORMER or (has_own_class and stored is None):
        log.info("This command goes on with model=%s. Name model=%s for today's default.", _FORMER, _DEFAULT)
        with open_dict(cfg):
            cfg.model = hydra.compose(context.job.config_name, [*overrides, f"model={_FORMER}"]).model
            cfg.model.name = _FORMER if cfg.model.name == _DEFAULT else cfg.model.name


def _model_in(folder: Path) -> str | None:
    with suppress(OSError, yaml.YAMLError, KeyError, TypeError):
        return str(yaml.safe_load((folder / "config.yaml").read_bytes())["model"]["name"])
    return None
