"""Model files: safetensors with one JSON header, so that loading one runs no code. See docs/reference/formats.md."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from rephase import migrations
from rephase.dsp.arrays import Array, check_finite
from rephase.dsp.stft import STFT
from rephase.errors import InputError
from rephase.files import write_bytes

OWN_KIND = "own"  # a network of the user's, whose config is the architecture's `network`
_ARRAYS = ("mel_bank", "trained_on")  # the fields that are stored among the weights, as rephase.NAME
# What a tool does to the sound before its STFT. The library reads such an array as the spectrogram of that sound.
_PREPROCESSING = {"full_scale": 1.0, "preemphasis": 0.0, "preemphasis_in_frames": False, "remove_mean": False}


def preprocessing_of(preset: object) -> dict[str, Any]:
    """Return those fields of a preset, or their defaults for None."""
    return {name: getattr(preset, name, default) for name, default in _PREPROCESSING.items()}


@dataclass(frozen=True)
class ModelFile:
    """`stft` and `sr` are None for a model made for any. Input statistics are among the weights.

    Attributes
    ----------
    inputs : of a plain module: the `arrays` that its forward took, and from mels their `power` and `preprocessing`
    mel_bank : the filters (bands, frequency) of those mels
    code : the hashes of the user's code behind the network, or None if they were not recorded
    trained_on : the `sound_key` of each recording that it has learnt from, or None if they were not recorded
    """

    kind: str
    architecture: dict[str, Any]
    weights: dict[str, Array]
    stft: dict[str, Any] | None = None
    sr: int | None = None
    training: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, Any] = field(default_factory=dict)
    mel_bank: Array | None = None
    code: dict[str, dict[str, str]] | None = field(default_factory=dict)
    trained_on: Array | None = None

    @property
    def output(self) -> str:
        """What the network returns. Only a user's may return something else than differences."""
        return str(self.architecture.get("output", "differences"))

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

    def check_mel(self, bank: Array, power: float) -> None:
        """Refuse mels whose filters (bands, frequency) or power are not those that the model learnt from."""
        if (n_mels := self.architecture.get("n_mels")) not in (None, len(bank)):
            raise InputError(f"This model was trained on {n_mels} mel bands, not {len(bank)}.")
        if (own := self.mel_bank) is None:
            return
        if power != self.inputs["power"]:
            raise InputError(f"This model was trained on mels with power={self.inputs['power']:g}, not {power:g}.")
        if own.shape != bank.shape or not np.allclose(own, bank, rtol=0, atol=1e-4 * own.max()):
            raise InputError(
                f"This model was trained on another mel filter bank, with {_describe_bank(own, self.sr)}. This one has "
                f"{_describe_bank(bank, self.sr)}. Use its training's preset, or its fmin, fmax and htk."
            )

    def check_preset(self, preset: object) -> None:
        """Refuse a preset, or None, that treats the sound otherwise than the one whose mels the model learnt from."""
        for name, own in self.inputs.get("preprocessing", {}).items():
            if own != (given := preprocessing_of(preset)[name]):
                raise InputError(f"This model was trained on mels with {name}={own}, not {given}. Use its preset.")

    def save(self, path: Path) -> None:
        header: dict[str, Any] = {"format_version": migrations.MODEL_VERSION, **vars(self)}
        arrays = header.pop("weights").copy()
        for name in _ARRAYS:
            if (values := header.pop(name)) is not None:
                arrays[f"rephase.{name}"] = np.ascontiguousarray(values)
        write_bytes(path, safetensors.numpy.save(arrays, metadata={"rephase": json.dumps(header)}))

    @classmethod
    def load(cls, path: Path) -> "ModelFile":
        try:
            with safetensors.safe_open(path, framework="numpy") as file:
                header = json.loads((file.metadata() or {}).get("rephase", "{}"))
                weights = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118 (not a dict)
            header = migrations.model_header(header, path, sum(array.size for array in weights.values()))
            names = "kind", "architecture", "stft", "sr", "training", "inputs", "code"
            fields = {name: header[name] for name in names}
        except (safetensors.SafetensorError, json.JSONDecodeError, KeyError, TypeError) as error:
            raise InputError(
                f"{path} is damaged, or is not a rephase model file ({error}). "
                "Use the model.safetensors that `rephase train` writes, not a checkpoint."
            ) from error
        for name, values in weights.items():
            check_finite(values, f"{name} in {path}")
        return cls(**{name: weights.pop(f"rephase.{name}", None) for name in _ARRAYS}, weights=weights, **fields)


def _describe_bank(bank: Array, sr: int | None) -> str:
    hz = np.linspace(0, (sr or 0) / 2, bank.shape[1])
    centres = bank @ hz / np.maximum(bank.sum(axis=1), 1e-30)
    low, middle, high = centres[[0, len(bank) // 2, -1]]
    return f"bands at {low:.0f}, {middle:.0f} and {high:.0f} Hz (first, middle, last) and a peak of {bank.max():.3g}"


def _describe(stft: STFT) -> str:
    window = repr(stft.window) if isinstance(stft.window, str | tuple | list) else "a custom one"
    return f"n_fft={stft.n_fft}, hop_length={stft.hop_length}, win_length={stft.win_length}, window={window}"
