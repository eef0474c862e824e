"""What a plain module and its loss are given, and what the module must return."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT
from rephase.errors import InputError
from rephase.solvers.problem import Problem

OUTPUTS = ("differences", "phase", "spectrum", "waveform")
MOST_HOPS = 8
LOG_FLOOR = 1e-6
ONLY_WITH = {
    "mel": "task=mel, or a preset with mel bands",
    "bank": "task=mel, or a preset with mel bands",
    "observed": "task=denoising, separation, paired or bandwidth_extension, or the argument observed=",
    "known": "task=bandwidth_extension, or the argument known=",
    "target": "training, so give it a default",
    "n_iter": "solver.n_iter, so give it a default",
}


def arrays_of(problem: Problem) -> dict[str, Array]:
    """Return what the task poses, by the name of the parameter that takes it. Each is (1, rows, time), but the bank."""
    posed = {"magnitude": problem.magnitude, "observed": problem.observed, "known": problem.known}
    posed["mel"] = problem.mel and problem.mel.spectrogram
    found = {
        name: np.array(array[None], bool if name == "known" else "f4")
        for name, array in posed.items()
        if array is not None
    }
    return found | ({"bank": problem.mel.bank.astype("f4")} if problem.mel else {})


def inputs_of(problem: Problem) -> dict[str, Any]:
    """Return all that `forward` may ask for, with the arrays as a batch of one."""
    named = {"stft": problem.stft, "sr": problem.sr and round(problem.sr), "length": problem.support}
    arrays = {name: array if name == "bank" else array[None] for name, array in arrays_of(problem).items()}
    return named | {name: torch.from_numpy(np.ascontiguousarray(array)) for name, array in arrays.items()}


def is_within(name: str, parts: Sequence[str]) -> bool:
    """Return whether the name in a state dict belongs to one of these parts of the module."""
    return any(f"{name}.".startswith(f"{part}.") for part in parts)


def parameters_of(function: Callable[..., Any]) -> list[inspect.Parameter]:
    signature = inspect.signature(function.forward if isinstance(function, nn.Module) else function)
    return list(signature.parameters.values())


def call(function: Callable[..., Any], first: tuple[Any, ...], named: Mapping[str, Any]) -> Any:
    """Call it with `first`, and with each of `named` that it has a further parameter for, unless that is bound."""
    bound, further = getattr(function, "keywords", ()), parameters_of(function)[len(first) :]
    further = [x for x in further if x.name not in bound and x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD)]
    for name in (
        parameter.name for parameter in further if parameter.default is parameter.empty and parameter.name not in named
    ):
        reason = f"comes only with {ONLY_WITH[name]}" if name in ONLY_WITH else f"is none of {', '.join(named)}"
        raise InputError(f"{name_of(function)} has the parameter {name}, which {reason}.")
    return function(
        *first, **{parameter.name: named[parameter.name] for parameter in further if parameter.name in named}
    )


def name_of(function: Any) -> str:
    function = getattr(function, "func", function)
    return str(getattr(function, "__name__", type(function).__name__))


def run(module: nn.Module, output: str, named: Mapping[str, Any], is_for_mels: bool) -> Any:
    """Return what the module makes of these inputs, in single precision. Refuse it unless it is such an `output`."""
    if type(module).forward.__qualname__ in ("_forward_unimplemented", "LightningModule.forward"):
        raise InputError(f"{name_of(module)} needs a forward, which is what a run and the library call.")
    takes_mel = is_for_mels and [parameter.name for parameter in parameters_of(module)][:1] == ["mel"]
    if takes_mel and "mel" not in named:
        raise InputError(
            f"{name_of(module)} takes a mel spectrogram. Run it with task=mel, or a preset with mel bands."
        )
    found = call(module, (named["mel"] if takes_mel else (named["magnitude"] + LOG_FLOOR).log(),), named)
    is_pair = output == "differences" and isinstance(found, tuple | list) and len(found) == 2
    parts, (batch, _, n_bins, n_frames) = list(found) if is_pair else [found], named["magnitude"].shape
    wanted, fits = _SHAPES[output]
    if not all(isinstance(part, Tensor) and part.shape == parts[0].shape for part in parts) or not fits(
        parts[0], (batch, n_bins, n_frames), named["stft"]
    ):
        seen = " and ".join(f"{x.dtype} {tuple(x.shape)}" if isinstance(x, Tensor) else type(x).__name__ for x in parts)
        raise InputError(
            f"Given {tuple(named['magnitude'].shape)}, {name_of(module)} must return a tensor "
            f"{wanted.format(batch, n_bins, n_frames, named['length'])}, not {seen}. "
            f"That is for model.output={output}. The others are {', '.join(x for x in OUTPUTS if x != output)}."
        )
    if is_pair and not parts[1].is_meta and parts[1].min() < 0:
        raise InputError(f"{name_of(module)} returned a negative confidence. It is a concentration: use softplus.")
    parts = [part.to(torch.promote_types(part.dtype, torch.float32)) for part in parts]
    return tuple(parts) if is_pair else parts[0]


def _channels(found: Tensor, shape: tuple[int, ...]) -> int:
    """Return the channels of a tensor that is otherwise (batch, frequency, time), and 0 for any other."""
    return 1 if found.shape == shape else found.shape[1] if found.shape[:1] + found.shape[2:] == shape else 0


def _is_waveform(found: Tensor, shape: tuple[int, ...], stft: STFT) -> bool:
    is_mono = found.shape[:-1] in (shape[:1], (shape[0], 1)) and not found.is_complex()
    return is_mono and abs(found.shape[-1] - stft.n_samples(shape[2])) <= max(stft.n_fft, stft.hop_length)


_SHAPES: dict[str, tuple[str, Callable[[Tensor, tuple[int, ...], STFT], bool]]] = {
    "differences": (
        f"({{0}}, 2 to {1 + MOST_HOPS} channels, {{1}}, {{2}}), or two of them",
        lambda found, shape, _: 2 <= _channels(found, shape) <= min(1 + MOST_HOPS, shape[1]) and not found.is_complex(),
    ),
    "phase": (
        "({0}, 1, {1}, {2}) of radians",
        lambda found, shape, _: _channels(found, shape) == 1 and not found.is_complex(),
    ),
    "spectrum": (
        "({0}, 1, {1}, {2}) that is complex, or ({0}, 2, {1}, {2}) of its parts",
        lambda found, shape, _: _channels(found, shape) == (1 if found.is_complex() else 2),
    ),
    "waveform": ("({0}, about {3} samples)", _is_waveform),
}
