"""What a network's constructor is given, in a training and when a model file is opened."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rephase.dsp.stft import STFT
from rephase.errors import InputError
from rephase.networks.model_file import ModelFile

# A model file may name these classes, and no others, without the user's word.
BUILT_IN = ("rephase.baselines.degli.DeGLI", "rephase.baselines.nspp.NSPP", "rephase.baselines.vocos.Vocos")


def trained_config(model: ModelFile, path: Path) -> dict[str, Any]:
    """Return the config of the network in a model file of the kind `own`."""
    config = model.architecture.get("network")
    if not isinstance(config, dict) or not isinstance(config.get("_target_"), str):
        raise InputError(f"{path} is damaged: it does not name its network's class.")
    return config


def settings_of(model: ModelFile) -> tuple[STFT | None, int | None, int | None]:
    """Return the STFT, the sample rate and the number of mel bands that the model was trained with."""
    return STFT(**model.stft) if model.stft else None, model.sr, model.architecture.get("n_mels")


def constructor_inputs(
    target: Any, options: Mapping[str, Any], stft: STFT | None, sr: int | None, n_mels: int | None
) -> dict[str, Any]:
    """Return `stft` if the constructor takes it, directly or through **kwargs to a base.

    Also return `sr` and `n_mels` if it needs them: if they have no default, and are not among its `options`.
    """
    constructors = [vars(kind)["__init__"] for kind in getattr(target, "__mro__", ()) if "__init__" in vars(kind)]
    parameters: dict[str, inspect.Parameter] = {}
    for own in (inspect.signature(function).parameters for function in constructors or [target]):
        parameters = dict(own) | parameters
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in own.values()):
            break
    needed = {name for name, parameter in parameters.items() if parameter.default is parameter.empty} - options.keys()
    if "n_mels" in needed and not n_mels:
        raise InputError(f"{target.__name__} needs n_mels, so it learns from mel spectrograms. Set task=mel.")
    inputs = {name: value for name, value in (("sr", sr), ("n_mels", n_mels)) if name in needed}
    return inputs | ({"stft": stft} if stft and "stft" in parameters else {})
