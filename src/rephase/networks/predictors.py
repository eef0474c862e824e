"""Loading model files as the networks that solvers ask."""

import importlib
import os
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, Protocol, cast

from rephase.dsp.differences import PhaseDifferences
from rephase.dsp.half_overlap import window_power
from rephase.dsp.stft import STFT
from rephase.errors import InputError, optional_library
from rephase.networks.model_file import OWN_KIND, ModelFile
from rephase.networks.own.building import BUILT_IN, trained_config
from rephase.solvers.problem import Models, Problem, Restorer, TailModel

SHIPPED = Path(__file__).with_name("shipped.safetensors")
SHIPPED_MEL = SHIPPED.with_name("shipped_mel.safetensors")
SHIPPED_TAIL = SHIPPED.with_name("shipped_tail.safetensors")


class Predictor(Protocol):
    def check(self, stft: STFT, sr: float | None) -> None:
        """Refuse a spectrogram that the model was not made for."""

    def __call__(self, problem: Problem) -> PhaseDifferences: ...


def model_path(model: object) -> Path:
    """The file that `model` names: itself, the one in a training's folder, or the shipped one for None."""
    if model is None:
        return SHIPPED
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"model must be the path of a model file, not {type(model).__name__}.")
    path = Path(model).expanduser()
    path = path / "model.safetensors" if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"There is no model file at {path}. `rephase train` writes one.")
    return path


def load_predictor(model: object = None, network: Any = None) -> Predictor:
    """Return the network of a model file. A user's own also needs `network`: its module, or its class."""
    path = model_path(model)
    if network is None:
        status = path.stat()
        return _load(path.absolute(), (status.st_ino, status.st_mtime_ns, status.st_size))
    if model is None:
        raise InputError("network= needs model=, the folder or the file that its training wrote.")
    if (stored := ModelFile.load(path)).kind != OWN_KIND:
        raise InputError(f"{path} holds a built-in {stored.kind} network, which needs no network=.")
    return _in_torch(stored, path, network)


def load_models(model: object = None, network: Any = None, preset: object = None) -> Models:
    """Return the networks of a model file, or the shipped ones for None, which are read only when a solver asks them.

    `network` is as in `load_predictor`. A model that learnt from mels refuses a `preset` that treats sound otherwise.
    """
    if model is None and network is None:
        return _SHIPPED_MODELS
    predictor = load_predictor(model, network)
    if preset is not None and hasattr(predictor, "check_preset"):
        predictor.check_preset(preset)
    return models_of(predictor)


def models_of(predictor: Any) -> Models:
    """Return a predictor's networks. The shipped ones stand in for the restorer or the first stage that it lacks."""
    if (output := getattr(predictor, "output", "differences")) != "differences":
        return replace(_SHIPPED_MODELS, estimate=predictor.estimate, output=output)
    if hasattr(predictor, "tail_model"):
        shipped = replace(_SHIPPED_MODELS, first_stage=predictor, loud_first_stage=None)
        return replace(shipped, tail_model=lambda stft, look_ahead: predictor.tail_model(stft))
    has_restorer = isinstance(predictor, Restorer)
    return Models(
        first_stage=predictor,
        loud_first_stage=getattr(predictor, "on_loud_bins", None),
        restorer=(lambda: predictor) if has_restorer else _load_restorer,
        is_restorer_borrowed=not has_restorer,
        mel_model=getattr(predictor, "restore_mel", None),
        live_first_stage=getattr(predictor, "live_first_stage", None),
        live_mel_model=getattr(predictor, "live_mel_model", None),
    )


def _load_restorer() -> Restorer:
    return cast(Restorer, load_predictor())


def _ask(path: Path, method: str, *arguments: Any) -> Any:
    return getattr(load_predictor(path), method)(*arguments)


def _shipped_tail_model(stft: STFT, look_ahead: int) -> TailModel | None:
    """Under a Hann window with any look-ahead, the first stage and iterations have as good a PESQ on speech/val."""
    power = window_power(stft)
    return _ask(SHIPPED_TAIL, "tail_model", stft) if power == 1 or (power == 2 and not look_ahead) else None


_SHIPPED_MODELS = Models(
    first_stage=partial(_ask, SHIPPED, "__call__"),
    loud_first_stage=partial(_ask, SHIPPED, "on_loud_bins"),
    restorer=_load_restorer,
    mel_model=partial(_ask, SHIPPED_MEL, "restore_mel"),
    live_first_stage=partial(_ask, SHIPPED, "live_first_stage"),
    live_mel_model=partial(_ask, SHIPPED_MEL, "live_mel_model"),
    tail_model=_shipped_tail_model,
)


def _in_torch(model: ModelFile, path: Path, network: Any) -> Predictor:
    target = trained_config(model, path)["_target_"]
    if network is None and target not in BUILT_IN:
        raise InputError(
            f"{path} holds a network of your own, {target}, and a model file runs no code by itself. "
            "Pass that class, or a module of it, as network= (for `rephase invert`, --network MODULE.CLASS)."
        )
    optional_library("torch", f"The network in {path}")
    from rephase.networks.own.predictor import OwnPredictor

    if network is None:
        module, _, name = target.rpartition(".")
        if name == "Vocos":
            optional_library("lightning", f"The network in {path}")
        network = getattr(importlib.import_module(module), name)
    return OwnPredictor.of(network, model)


@lru_cache(maxsize=3)
def _load(path: Path, version: tuple[int, ...]) -> Predictor:
    model = ModelFile.load(path)
    if model.kind == OWN_KIND:
        return _in_torch(model, path, None)
    try:
        if model.kind in ("conv", "conv_pair"):
            from rephase.networks.conv.inference import ConvPredictor, PairPredictor

            return ConvPredictor(model) if model.kind == "conv" else PairPredictor(model)
        if model.kind == "mel":
            from rephase.networks.mel.inference import MelPredictor

            return MelPredictor(model)
        if model.kind == "tail":
            from rephase.networks.tail.inference import TailPredictor

            return TailPredictor(model)
        if model.kind in ("gated_mlp", "gated_mlp_band"):
            from rephase.networks.mlp.inference import BandPredictor, MLPPredictor

            return MLPPredictor(model) if model.kind == "gated_mlp" else BandPredictor(model)
    except (KeyError, ValueError, TypeError, ZeroDivisionError) as error:
        raise InputError(f"{path} is damaged: {error}.") from error
    raise InputError(f"{path} holds a network of the unknown kind {model.kind!r}. Upgrade rephase.")
