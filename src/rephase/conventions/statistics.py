"""The mean and standard deviation of each band, from the files in which speech toolkits keep them."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rephase.data.containers import of_hdf5
from rephase.data.inert_pickle import read_pickled_dict
from rephase.dsp.arrays import Array, as_real
from rephase.errors import InputError

_COQUI_NAMES = {"sample_rate": "sr", "fft_size": "n_fft", "mel_fmin": "fmin", "mel_fmax": "fmax"}
_COQUI_NAMES |= {name: name for name in ("hop_length", "win_length", "preemphasis")}


def band_values(name: str, value: Any) -> float | tuple[float, ...]:
    """Return the field `mean` or `std` from a number, one number for each band, or a file."""
    if isinstance(value, str | os.PathLike):
        content = _read(Path(value).expanduser())
        is_one_vector = isinstance(content, np.ndarray) and content.squeeze().ndim < 2
        value = content if is_one_vector else statistics_fields(value)[name]
    array = as_real(value, name).squeeze()
    if array.ndim > 1 or not array.size or (name == "std" and array.min() <= 0):
        kind = "positive number" if name == "std" else "number"
        raise InputError(f"{name} must be one {kind}, or one for each band. Its shape is {array.shape}.")
    return tuple(array.tolist()) if array.ndim else float(array)


def statistics_fields(source: Any, is_mel: bool = True) -> dict[str, Any]:
    """Return the preset fields that a statistics file gives: `mean` and `std`, and for Coqui's the audio settings."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"statistics must be a file, not {type(source).__name__}. Pass arrays as mean= and std=.")
    content = _read(path := Path(source).expanduser())
    if isinstance(content, np.ndarray) and content.ndim == 2 and len(content) == 2:
        count = content[0, -1]
        if content[1, -1] == 0 < count:  # Kaldi's layout, in which the last column holds the count
            return _from_sums(content[0, :-1], content[1, :-1], count)
        return {"mean": content[0], "std": content[1]}
    if isinstance(content, Mapping):
        if {"count", "sum", "sum_square"} <= content.keys():
            return _from_sums(content["sum"], content["sum_square"], content["count"])
        if "mean" in content and (spread := content.get("std", content.get("scale"))) is not None:
            return {"mean": content["mean"], "std": spread}
        if {f"{(kind := 'mel' if is_mel else 'linear')}_mean", f"{kind}_std"} <= content.keys():
            mean, std = content[f"{kind}_mean"], content[f"{kind}_std"]
            return {"mean": mean, "std": std, **_coqui_settings(content)} | (
                {"n_mels": np.size(mean)} if is_mel else {}
            )
    raise InputError(
        f"{path} holds no statistics that are read: ESPnet's feats_stats.npz, ParallelWaveGAN's stats.npy or "
        "stats.h5, or Coqui's scale_stats.npy. Pass the arrays as mean= and std=."
    )


def _from_sums(sums: Array, squares: Array, count: Any) -> dict[str, Any]:
    mean = sums.astype(float) / count
    return {"mean": mean, "std": np.sqrt(np.maximum(squares.astype(float) / count - mean**2, 1e-20))}


def _coqui_settings(content: Mapping[str, Any]) -> dict[str, Any]:
    """Coqui standardises `spec_gain` times a logarithm, in place of its usual normalisation."""
    audio = content.get("audio_config") or {}
    settings = {ours: audio[theirs] for theirs, ours in _COQUI_NAMES.items() if theirs in audio}
    compression = "log" if audio.get("log_func") == "np.log" else "log10"
    return settings | {"compression": compression, "gain": audio.get("spec_gain", 20), "offset": 0, "limits": None}


def _read(path: Path) -> Any:
    if not path.is_file():
        raise InputError(f"There is no statistics file {path}.")
    try:
        if path.suffix.lower() in (".h5", ".hdf5"):
            return {name: entry.read() for name, entry in of_hdf5(path).items() if name in ("mean", "scale")}
        if (pickled := read_pickled_dict(path)) is not None:
            return pickled
        with path.open("rb") as file:
            content = np.load(file, allow_pickle=False)
            return content if isinstance(content, np.ndarray) else dict(content)
    except (InputError, PermissionError, MemoryError):
        raise
    except Exception as error:  # each parser has its own ways to fail on a damaged file
        raise InputError(f"{path} is damaged, or is not a .npy, .npz or .h5 file of statistics.") from error
