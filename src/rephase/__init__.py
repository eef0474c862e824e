"""rephase turns magnitude spectrograms back into sound."""

import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

from rephase.errors import InputError, InputWarning

if TYPE_CHECKING:
    from rephase import data, metrics
    from rephase.api.functions import detect, estimate_phase, invert, methods, presets, reconstruct, spectrogram
    from rephase.api.librosa_like import griffinlim, mel_to_audio, mfcc_to_audio
    from rephase.api.stretching import pitch_shift, time_stretch
    from rephase.dsp.differences import PhaseDifferences, phase_differences
    from rephase.dsp.stft import STFT
    from rephase.lab.reporting.frame import load_results
    from rephase.pipeline.stream import Stream
    from rephase.solvers.problem import Problem

__version__ = "0.4.0"
__all__ = [
    "STFT",
    "InputError",
    "InputWarning",
    "PhaseDifferences",
    "Problem",
    "Stream",
    "data",
    "detect",
    "estimate_phase",
    "griffinlim",
    "invert",
    "load_results",
    "mel_to_audio",
    "methods",
    "metrics",
    "mfcc_to_audio",
    "phase_differences",
    "pitch_shift",
    "presets",
    "reconstruct",
    "spectrogram",
    "time_stretch",
]

# Imported on first use, so that `import rephase` and `rephase --help` are instant.
_HOMES = {
    "api.functions": ("detect", "estimate_phase", "invert", "methods", "presets", "reconstruct", "spectrogram"),
    "api.librosa_like": ("griffinlim", "mel_to_audio", "mfcc_to_audio"),
    "api.stretching": ("pitch_shift", "time_stretch"),
    "dsp.differences": ("PhaseDifferences", "phase_differences"),
    "dsp.stft": ("STFT",),
    "lab.reporting.frame": ("load_results",),
    "pipeline.stream": ("Stream",),
    "solvers.problem": ("Problem",),
}


def __getattr__(name: str) -> Any:
    if name in ("data", "metrics", "torch"):
        return importlib.import_module(f"rephase.{name}")
    if name == "load_results" and not importlib.util.find_spec("rephase.lab"):
        return _needs_the_lab
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"rephase.{module}"), name)
    raise AttributeError(f"module 'rephase' has no attribute {name!r}")


def _needs_the_lab(*args: Any, **kwargs: Any) -> None:
    raise InputError("load_results needs the full install, and this is rephase-lite.")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
