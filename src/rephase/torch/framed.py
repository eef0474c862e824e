"""What the modules share: the checks and the precision of tensors, and torchaudio's STFT in plain torch operations."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from rephase.conventions.framing import Framing
from rephase.conventions.padding import checked_length, declared_clips, is_for_each_item, used_shape
from rephase.conventions.preset import keywords_of, load_preset
from rephase.dsp.arrays import as_magnitude, as_real
from rephase.dsp.stft import STFT
from rephase.dsp.threads import limit_threads, thread_count
from rephase.errors import InputError, check_choice, warn
from rephase.pipeline.check import doubt_of_the_shape
from rephase.torch.transforms import synthesis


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


class Framed(nn.Module):
    window: Tensor

    def __init__(
        self,
        n_fft: int,
        win_length: int | None,
        hop_length: int | None,
        window_fn: Callable[..., Tensor],
        wkwargs: dict[str, Any] | None,
        length: Any,
        center: bool,
        pad_mode: str,
    ) -> None:
        super().__init__()
        check_choice("pad_mode", pad_mode, ("reflect", "constant"))
        self.n_fft, self.length, self.center, self.pad_mode = n_fft, checked_length(length), center, pad_mode
        self.win_length = STFT(n_fft, hop_length, win_length).win_length
        self.hop_length = self.win_length // 2 if hop_length is None else hop_length
        self._is_hop_assumed = hop_length is None
        self.register_buffer("window", window_fn(self.win_length, **(wkwargs or {})))
        stft = self.stft()
        stft.check_fits((stft.n_bins, 1))

    def extra_repr(self) -> str:
        return f"n_fft={self.n_fft}, win_length={self.win_length}, hop_length={self.hop_length}"

    def stft(self) -> STFT:
        """Return this transform as the library's. If the window's values are unknown, only its sizes are right."""
        window = "boxcar" if is_symbolic(self.window) else as_real(self.window, "The window")
        return STFT(self.n_fft, self.hop_length, self.win_length, window, self.center, self.pad_mode)

    def check_fits(self, spectrogram: Tensor, length: Any) -> None:
        check_spectrogram(spectrogram)
        if torch.compiler.is_compiling():
            return
        stft = self._sizes()
        shape = used_shape(spectrogram, None if is_symbolic(spectrogram) else length, stft.n_frames)
        stft.check_fits(shape)
        framing = Framing.of(load_preset(keywords_of(stft)))
        warn(doubt_of_the_shape(shape, framing, length, self._is_hop_assumed and not spectrogram.is_meta))

    def _sizes(self) -> STFT:
        return STFT(self.n_fft, self.hop_length, self.win_length, "boxcar", self.center)

    def for_each_clip(
        self, compute: Callable[[Tensor, int | None], Tensor], spectrogram: Tensor, length: Any
    ) -> Tensor:
        """Return compute(spectrogram, length), where None stands for the module's length.

        With a length for each item, each is computed without its padding, and zeros follow the shorter sounds.
        """
        length = self.length if length is None else checked_length(length)
        self.check_fits(spectrogram, length)
        if not is_for_each_item(length):
            return compute(spectrogram, length)
        clips = declared_clips(spectrogram.shape, length, self._sizes().n_frames)
        results = [compute(spectrogram[clip.position][:, : clip.n_frames], clip.length) for clip in clips]
        results = [pad(result, (0, length.max() - len(result))) if result.ndim else result for result in results]
        return torch.stack(results).unflatten(0, spectrogram.shape[:-2])

    def support(self, n_frames: int, length: int | None) -> int:
        """Return how many samples the frames describe: `length`, as far as it agrees with their number."""
        padding = self.n_fft // 2 * self.center
        shortest = self.n_fft + self.hop_length * (n_frames - 1) - 2 * padding
        support = min(max(length or 0, shortest), shortest + self.hop_length - 1)
        if support <= padding * (self.pad_mode == "reflect"):
            raise InputError(f"{n_frames} frames span {support} samples, which is too few for n_fft={self.n_fft}.")
        return support

    def analyse(self, signal: Tensor) -> Tensor:
        """From (batch, samples) to (batch, frequency, time)."""
        sizes = self.n_fft, self.hop_length, self.win_length
        return torch.stft(signal, *sizes, self.window.to(signal), self.center, self.pad_mode, return_complex=True)

    def synthesis(self, like: Tensor, length: int) -> Callable[[Tensor], Tensor]:
        """Return the least-squares inverse for spectra shaped like this real tensor (batch, frequency, time)."""
        left, start = (self.n_fft - self.win_length) // 2, self.n_fft // 2 * self.center
        taps = pad(self.window.to(like), (left, self.n_fft - self.win_length - left))
        return synthesis(taps, self.hop_length, like.shape[-1], start, length)
