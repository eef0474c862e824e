"""A speech quality metric that needs no reference: Distill-MOS (Stahl and Gamper 2025)."""

import contextlib
import io
import math
from functools import cache
from typing import Any

import numpy as np

from rephase.data.audio import resample
from rephase.errors import InputError
from rephase.metrics.extras import extra_library
from rephase.metrics.pairs import checked_signal

_RATE, _SEGMENT = 16000, 122880  # what the model was trained on


def distillmos(reference: Any, estimate: Any, sr: float) -> float:
    """The mean opinion score, 1 to 5, that Distill-MOS predicts for `estimate`. `reference` is unused, and may be None.

    It needs the `distillmos` extra.
    """
    signal = checked_signal(estimate, "The estimate", sr, least_seconds=0.5)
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
    library = extra_library("distillmos", "distillmos", does_without="torchaudio")
    with contextlib.redirect_stdout(io.StringIO()):  # it prints the path of its weights
        return library.ConvTransformerSQAModel().eval()
