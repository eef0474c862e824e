"""rephase turns magnitude spectrograms back into sound."""

import importlib
from typing import TYPE_CHECKING, Any

from rephase.errors import InputError, InputWarning

if TYPE_CHECKING:
    from rephase import data, metrics
    from rephase.api.functions import detect, estimate_phase, invert, methods, presets, reconstruct, spectrogram
    from rephase.api.librosa_like import griffinlim, mel_to_audio, mfcc_to_audio
    from rephase.api.stretching import pitch_shift, time_stretch
    from rephase.dsp.differences import PhaseDifferences, phase_differences
    from rephase.dsp.stft import STFT
    from rephase.pipeline.stream import Stream
    from rephase.solvers.problem import Problem

__version__ = "0.3.0"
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
    "pipeline.stream": ("Stream",),
    "solvers.problem": ("Problem",),
}


def __getattr__(name: str) -> Any:
    if name in ("data", "metrics", "torch"):
        return importlib.import_module(f"rephase.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"rephase.{module}"), name)
    raise AttributeError(f"module 'rephase' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
