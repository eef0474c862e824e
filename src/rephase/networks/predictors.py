"""From a model file to a function that predicts a problem's phase differences."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Protocol

from rephase.dsp.arrays import Array
from rephase.dsp.differences import PhaseDifferences
from rephase.dsp.stft import STFT
from rephase.errors import InputError
from rephase.networks.model_file import OWN_KIND, ModelFile
from rephase.solvers.problem import MelRestoration, Problem, Restoration, Restorer

SHIPPED = Path(__file__).with_name("shipped.safetensors")
SHIPPED_MEL = SHIPPED.with_name("shipped_mel.safetensors")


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


def load_predictor(model: object = None) -> Predictor:
    path = model_path(model)
    status = path.stat()
    return _load(path.absolute(), (status.st_ino, status.st_mtime_ns, status.st_size))


def load_restorer(model: object = None, has_differences: bool = False) -> Restorer:
    """The model's restorer. The shipped one stands in for a model without one, and keeps the problem's differences."""
    own = None if has_differences else load_predictor(model)
    return own if isinstance(own, Restorer) else _StandIn(load_restorer())


def load_mel_model(model: object = None) -> Callable[[Problem], MelRestoration] | None:
    """None for a first stage of linear magnitudes, which is then the one to start from."""
    return getattr(load_predictor(SHIPPED_MEL if model is None else model), "restore_mel", None)


@dataclass(frozen=True)
class _StandIn:
    shipped: Restorer
    serves_any_stft = False

    def restore(self, problem: Problem, observed: Array | None) -> Restoration:
        return self.shipped.restore(problem, observed)._replace(differences=problem.differences)

    def expected_error(self, band: Array, stft: STFT, first_bin: int) -> Array:
        return self.shipped.expected_error(band, stft, first_bin)


@lru_cache(maxsize=3)
def _load(path: Path, version: tuple[int, ...]) -> Predictor:
    model = ModelFile.load(path)
    if model.kind == OWN_KIND:
        raise InputError(
            f"{path} holds a network of your own, and a model file runs no code by itself. "
            "Use it with `rephase run --config-dir`, or pass its prediction as differences=."
        )
    try:
        if model.kind in ("conv", "conv_pair"):
            from rephase.networks.conv.inference import ConvPredictor, PairPredictor

            return ConvPredictor(model) if model.kind == "conv" else PairPredictor(model)
        if model.kind == "mel":
            from rephase.networks.mel.inference import MelPredictor

            return MelPredictor(model)
        if model.kind in ("gated_mlp", "gated_mlp_band"):
            from rephase.networks.mlp.inference import BandPredictor, MLPPredictor

            return MLPPredictor(model) if model.kind == "gated_mlp" else BandPredictor(model)
    except (KeyError, ValueError, TypeError, ZeroDivisionError) as error:
        raise InputError(f"{path} is damaged: {error}.") from error
    raise InputError(f"{path} holds a network of the unknown kind {model.kind!r}. Upgrade rephase.")
