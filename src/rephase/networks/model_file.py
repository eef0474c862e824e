"""Model files: safetensors with one JSON header, so that loading one runs no code. See docs/formats.md."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from rephase.dsp.arrays import Array, check_finite
from rephase.dsp.stft import STFT
from rephase.errors import InputError
from rephase.files import check_version, write_bytes

FORMAT_VERSION = 1
OWN_KIND = "own"  # a network of the user's, whose config is the architecture's `network`


@dataclass(frozen=True)
class ModelFile:
    """`stft` and `sr` are None for a model made for any. Input statistics are among the weights."""

    kind: str
    architecture: dict[str, Any]
    weights: dict[str, Array]
    stft: dict[str, Any] | None = None
    sr: int | None = None
    training: dict[str, Any] = field(default_factory=dict)

    @property
    def output(self) -> str:
        """What the network returns. Only a user's may return something else than differences."""
        return str(self.architecture.get("output", "differences"))

    @property
    def n_weights(self) -> int:
        """The number of learnt values. Older files count their input statistics too."""
        return int(self.training.get("weights") or sum(each.size for each in self.weights.values()))

    def check_serves(self, stft: STFT, sr: float | None) -> None:
        """Refuse a spectrogram that the model was not trained for."""
        own = stft if self.stft is None else STFT(**self.stft)
        if (stft.n_fft, stft.hop_length) != (own.n_fft, own.hop_length) or not np.allclose(
            stft.taps, own.taps, atol=1e-6
        ):
            raise InputError(
                f"This model was trained for {_describe(own)}, but the spectrogram has {_describe(stft)}. "
                "Use the model's STFT, or train a model for this one."
            )
        if None not in (sr, self.sr) and sr != self.sr:
            raise InputError(f"This model was trained at a sample rate of {self.sr} Hz, not {sr:g} Hz. Resample first.")

    def save(self, path: Path) -> None:
        header = {"format_version": FORMAT_VERSION, **vars(self)}
        del header["weights"]
        write_bytes(path, safetensors.numpy.save(self.weights, metadata={"rephase": json.dumps(header)}))

    @classmethod
    def load(cls, path: Path) -> "ModelFile":
        try:
            with safetensors.safe_open(path, framework="numpy") as file:
                header = json.loads((file.metadata() or {}).get("rephase", "{}"))
                check_version(header, FORMAT_VERSION, path)
                weights = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118 (not a dict)
            fields = {name: header[name] for name in ("kind", "architecture", "stft", "sr", "training")}
        except (safetensors.SafetensorError, json.JSONDecodeError, KeyError, TypeError) as error:
            raise InputError(
                f"{path} is damaged, or is not a rephase model file ({error}). "
                "Use the model.safetensors that `rephase train` writes, not a checkpoint."
            ) from error
        for name, values in weights.items():
            check_finite(values, f"{name} in {path}")
        return cls(weights=weights, **fields)


def _describe(stft: STFT) -> str:
    window = repr(stft.window) if isinstance(stft.window, str | tuple | list) else "a custom one"
    return f"n_fft={stft.n_fft}, hop_length={stft.hop_length}, win_length={stft.win_length}, window={window}"
