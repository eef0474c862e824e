"""`reconstruct` and `invert` as modules. They compute on the CPU, and have no gradient."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from rephase import pipeline
from rephase.api.functions import invert
from rephase.conventions import layout
from rephase.conventions.framing import Framing
from rephase.conventions.padding import checked_length, longest
from rephase.conventions.preset import keywords_of, load_preset
from rephase.dsp.arrays import Array
from rephase.dsp.differences import PhaseDifferences
from rephase.errors import InputError, check_positive
from rephase.pipeline.describe import as_stored, describe, is_auto, split_keywords
from rephase.torch.framed import Framed, check_spectrogram, result_type, torchs_threads


class Reconstruct(Framed):
    """`rephase.reconstruct`, with the defaults of `GriffinLim`, whose place it can take where no gradient is needed.

    Parameters
    ----------
    n_fft, win_length, hop_length, window_fn, power, wkwargs, length, center, pad_mode
        As in `GriffinLim`. Pass ``power=1`` for a magnitude.
    method : str
        One of `rephase.methods()`.
    **options
        The method's options, such as `quality` and `exact`, and `rephase.reconstruct`'s `sr`, `model`,
        `network`, `seed` and `stereo`.
    """

    def __init__(
        self,
        n_fft: int = 400,
        *,
        win_length: Any = None,
        hop_length: Any = None,
        window_fn: Callable[..., Tensor] = torch.hann_window,
        power: float = 2.0,
        wkwargs: dict[str, Any] | None = None,
        length: Any = None,
        center: bool = True,
        pad_mode: str = "reflect",
        method: str = "auto",
        **options: Any,
    ) -> None:
        super().__init__(n_fft, win_length, hop_length, window_fn, wkwargs, length, center, pad_mode)
        self.sr = options.pop("sr", None)
        pipeline.split_options(method, options, ["sr"])  # checks them
        self.power, self.method, self.options = check_positive("power", power), method, options

    @torch.compiler.disable
    def forward(
        self,
        specgram: Tensor,
        observed: Tensor | None = None,
        known: Tensor | None = None,
        length: Any = None,
        mixture: Tensor | None = None,
        differences: PhaseDifferences | None = None,
    ) -> Tensor:
        """From (..., frequency, time) to (..., samples).

        The other arguments are those of `rephase.reconstruct`, and `length` replaces the module's. A complex `specgram`
        is an STFT, to which `power` does not apply.
        """
        _refuse_export(self)
        stft, length = self.stft(), self.length if length is None else length
        self.check_fits(specgram, length)
        if specgram.is_meta:
            size = longest(length) or (stft.n_samples(specgram.shape[-1]) if mixture is None else mixture.shape[-1])
            return specgram.new_empty((*specgram.shape[:-2], size), dtype=result_type(specgram))

        def solve() -> Array:
            fields = keywords_of(stft) | {"power": 1 if specgram.is_complex() else self.power, "sr": self.sr}
            solver, side = pipeline.split_options(self.method, self.options)
            side |= _given(length=length, observed=observed, known=known, mixture=mixture, differences=differences)
            return pipeline.sound_of(as_stored(specgram).values, describe(None, fields), solver, **side).logged()

        return _ThroughTheCPU.apply(solve, specgram, observed, mixture)


class Invert(nn.Module):
    """`rephase.invert`: another tool's spectrogram, as that tool gives it, to sound at the preset's rate.

    Parameters
    ----------
    preset, length, method, **overrides
        As in `rephase.invert`.

    Attributes
    ----------
    sample_rate : int or None
        The sound's, if the preset has one.
    """

    def __init__(self, preset: Any, *, length: Any = None, method: str = "auto", **overrides: Any) -> None:
        super().__init__()
        fields, options = split_keywords(overrides, preset)
        pipeline.split_options(method, options)  # checks them
        self.preset, self.length, self.method, self.overrides = preset, checked_length(length), method, overrides
        self._fields = None if is_auto(preset) else load_preset(preset, fields)
        self.sample_rate = self._fields.sr if self._fields else fields.get("sr")

    def extra_repr(self) -> str:
        return repr(self.preset)

    @torch.compiler.disable
    def forward(
        self,
        spectrogram: Tensor,
        length: Any = None,
        *,
        observed: Tensor | None = None,
        known: Tensor | None = None,
        mixture: Tensor | None = None,
        differences: PhaseDifferences | None = None,
    ) -> Tensor:
        """From the tool's layout, with any leading axes, to (..., samples).

        The other arguments are those of `rephase.invert`, and `length` replaces the module's.
        """
        _refuse_export(self)
        check_spectrogram(spectrogram)
        length = self.length if length is None else length
        if spectrogram.is_meta:
            length = mixture.shape[-1] if length is None and mixture is not None else length
            return spectrogram.new_empty(self._shape_for(spectrogram.shape, length), dtype=result_type(spectrogram))
        side = _given(length=length, observed=observed, known=known, mixture=mixture, differences=differences)
        solve = partial(invert, spectrogram, self.preset, method=self.method, **self.overrides | side)
        return _ThroughTheCPU.apply(solve, spectrogram, observed, mixture)

    def _shape_for(self, stored: tuple[int, ...], length: Any) -> tuple[int, ...]:
        """Return the sound's shape. Without values to look at, an image counts as mono."""
        if self._fields is None:
            raise InputError("The preset auto reads the values, and a tensor on the meta device has none.")
        *leading, n_rows, n_frames = layout.unarranged(np.broadcast_to(np.float32(0), stored), self._fields).shape
        return *leading, longest(length) or Framing.of(self._fields, n_rows).length(n_frames)


class _ThroughTheCPU(torch.autograd.Function):
    """Keeps the result in the graph, so that a backward pass fails, rather than silently skip this term."""

    @staticmethod
    def forward(ctx: Any, solve: Callable[[], Array], given: Tensor, *others: Tensor | None) -> Tensor:
        with torchs_threads():
            return torch.from_numpy(solve()).to(given.device, result_type(given), copy=True)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> None:
        raise InputError("Reconstruct and Invert have no gradient. Detach their input, or use GriffinLim.")


def _refuse_export(module: nn.Module) -> None:
    if torch.jit.is_tracing() or torch.compiler.is_exporting():
        raise InputError(
            f"{type(module).__name__} computes outside torch, so a trace or an export would hold one constant sound. "
            "Export the model without it and call it on the result, or use GriffinLim, which can be exported."
        )


def _given(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}
