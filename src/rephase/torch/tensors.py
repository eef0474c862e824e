"""Where tensors enter: their checks, their precision, and the way to the kernels."""

from contextlib import AbstractContextManager
from typing import Any

import torch
from torch import Tensor

from rephase.dsp.arrays import as_magnitude
from rephase.dsp.threads import limit_threads, thread_count
from rephase.errors import InputError


def check_spectrogram(value: Any) -> None:
    if not isinstance(value, Tensor):
        raise InputError(f"A module takes a tensor, not {type(value).__name__}. For arrays, use rephase's functions.")
    if value.ndim < 2 or not value.numel():
        raise InputError(f"The spectrogram must be (..., frequency, time) and not empty, but is {tuple(value.shape)}.")


def result_type(given: Tensor) -> torch.dtype:
    return given.real.dtype if given.is_floating_point() or given.is_complex() else torch.get_default_dtype()


def is_symbolic(given: Tensor) -> bool:
    """Whether its values are unknown, or must not decide what runs."""
    return given.is_meta or torch.compiler.is_compiling() or torch.jit.is_tracing()


def magnitude_of(spectrogram: Tensor, power: float) -> Tensor:
    """Return the root of this power, in at least single precision. At zero, its gradient is zero and not infinite."""
    if spectrogram.is_complex():
        raise InputError(f"The spectrogram is complex, but must be real. Pass X.abs() ** {power:g}.")
    values = spectrogram.to(torch.promote_types(result_type(spectrogram), torch.float32))
    if not is_symbolic(values):
        lowest, highest = values.detach().aminmax()
        if not (lowest >= 0) & highest.isfinite():
            as_magnitude(values, "The spectrogram", power)  # names the cause
    if power == 1:
        return values
    if not values.requires_grad:
        return values ** (1 / power)
    is_zero = values == 0
    return (values.masked_fill(is_zero, 1) ** (1 / power)).masked_fill(is_zero, 0)


def torchs_threads() -> AbstractContextManager[None]:
    """Holds the kernels to torch's own number of threads, which is one in a data loader's worker."""
    return limit_threads(min(thread_count(), torch.get_num_threads()))
