"""A speech quality metric that needs no reference: Distill-MOS (Stahl and Gamper 2025)."""

import contextlib
import io
import math
from functools import cache
from typing import Any

import numpy as np

from rephase.data.audio import resample
from rephase.dsp.arrays import as_real
from rephase.errors import InputError, check_number
from rephase.limits import MAX_RATE

_RATE, _SEGMENT = 16000, 122880  # what the model was trained on
_LEAST_SECONDS = 0.5


def distillmos(reference: Any, estimate: Any, sr: float) -> float:
    """The mean opinion score, 1 to 5, that Distill-MOS predicts for `estimate`. `reference` is unused, and may be None.

    It needs the `distillmos` extra.
    """
    signal = as_real(estimate, "The estimate")
    if signal.ndim != 1:
        raise InputError(f"Metrics take one channel of samples, not the shape {signal.shape}.")
    if (seconds := len(signal) / check_number("sr", sr, 1000, MAX_RATE)) < _LEAST_SECONDS:
        raise InputError(f"The signal is too short: {seconds:.3g} s, where this metric needs {_LEAST_SECONDS:g} s.")
    if not signal.any():
        raise InputError("The estimate is silent.")
    model = _model()
    import torch

    samples = torch.from_numpy(resample((signal / np.abs(signal).max()).astype(np.float32), sr, _RATE))
    # These are the model's own segments, at most a second apart. As one batch they could exhaust the memory.
    spare = max(0, len(samples) - _SEGMENT)
    starts = (np.linspace(0, 1, math.ceil(spare / _RATE) + 1) * spare).astype(int)
    with torch.inference_mode():
        return float(np.mean([float(model(samples[None, start : start + _SEGMENT])) for start in starts]))


@cache
def _model() -> Any:
    try:
        import distillmos as library
    except (ImportError, OSError) as error:
        if getattr(error, "name", None) == "distillmos":
            raise InputError("needs the distillmos extra: pip install '.[distillmos]'") from None
        raise InputError(f"distillmos cannot be imported. It needs a torchaudio that fits torch ({error}).") from error
    with contextlib.redirect_stdout(io.StringIO()):  # it prints the path of its weights
        return library.ConvTransformerSQAModel().eval()
