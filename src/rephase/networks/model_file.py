"""Model files: safetensors with one JSON header, so that loading one runs no code. See docs/formats.md."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import safetensors
import safetensors.numpy

from rephase.dsp.arrays import Array, check_finite
from rephase.errors import InputError
from rephase.files import check_version, write_bytes

FORMAT_VERSION = 1


@dataclass(frozen=True)
class ModelFile:
    """`stft` and `sr` are None for a model made for any. Input statistics are among the weights."""

    kind: str
    architecture: dict[str, Any]
    weights: dict[str, Array]
    stft: dict[str, Any] | None = None
    sr: int | None = None
    training: dict[str, Any] = field(default_factory=dict)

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
