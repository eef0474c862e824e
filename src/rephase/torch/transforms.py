"""The STFT pair and Griffin-Lim's two projections, with gradients. They agree with `rephase.STFT`."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import pad

from rephase.dsp.stft import STFT
from rephase.errors import InputError, check_choice, check_integer
from rephase.limits import MAX_SAMPLES


def stft(signal: Tensor, stft: STFT) -> Tensor:
    """Return the complex spectrogram (..., frequency, time) of a signal (..., samples)."""
    _check_arguments(signal, stft, is_complex=False)
    check_choice("pad_mode", stft.pad_mode, ("constant", "reflect"))
    clips = signal.reshape(-1, signal.shape[-1]).to(torch.promote_types(signal.dtype, torch.float32))
    clips = pad(clips, (stft.padding, stft.padding), stft.pad_mode)
    frames = pad(clips, (0, max(0, stft.n_fft - clips.shape[-1]))).unfold(-1, stft.n_fft, stft.hop_length)
    return torch.fft.rfft(frames * clips.new_tensor(stft.taps)).mT.reshape(*signal.shape[:-1], stft.n_bins, -1)


_analyse = stft  # the other functions' parameter hides its name


def istft(spectrum: Tensor, stft: STFT, length: int | None = None) -> Tensor:
    """Return the signal (..., samples) whose spectrogram is nearest to the complex one (..., frequency, time)."""
    _check_arguments(spectrum, stft, is_complex=True)
    stft.check_fits(tuple(spectrum.shape))
    n_frames, taps = spectrum.shape[-1], spectrum.real.new_tensor(stft.taps)
    length = stft.n_samples(n_frames) if length is None else check_integer("length", length, 0, MAX_SAMPLES)
    return synthesis(taps, stft.hop_length, n_frames, stft.padding, length)(spectrum)


def project_consistent(spectrum: Tensor, stft: STFT, length: int | None = None) -> Tensor:
    """Return STFT(ISTFT(spectrum)), in the same shape (..., frequency, time). `length` is the signal's, if known."""
    found = _analyse(istft(spectrum, stft, length), stft)
    if found.shape != spectrum.shape:
        raise InputError(f"A signal of length={length} has {found.shape[-1]} frames, not {spectrum.shape[-1]}.")
    return found


def project_magnitude(spectrum: Tensor, magnitude: Tensor) -> Tensor:
    """Return the complex spectrogram with this magnitude and `spectrum`'s phase. A bin of zero has the phase 0."""
    if not spectrum.is_complex() or magnitude.is_complex() or spectrum.shape != magnitude.shape:
        raise InputError(
            "project_magnitude takes a complex spectrogram and a real magnitude of one shape, "
            f"not {spectrum.dtype} {tuple(spectrum.shape)} and {magnitude.dtype} {tuple(magnitude.shape)}."
        )
    return magnitude * spectrum.masked_fill(spectrum == 0, 1).sgn()


def synthesis(taps: Tensor, hop: int, n_frames: int, start: int, length: int) -> Callable[[Tensor], Tensor]:
    """Return the least-squares inverse, which gives `length` samples of the padded signal from `start` on.

    torch.istft looks at the window's values, so it fails on the meta device and waits for a GPU at every call.
    """

    def added(frames: Tensor) -> Tensor:
        signal = _overlap_add(frames, hop)[..., start : start + length]
        return pad(signal, (0, length - signal.shape[-1]))

    energy = added(taps.square().expand(n_frames, -1))
    energy = energy.masked_fill(energy <= torch.finfo(energy.dtype).tiny, torch.inf)
    return lambda spectrum: added(torch.fft.irfft(spectrum.mT, len(taps)) * taps) / energy


def _overlap_add(frames: Tensor, hop: int) -> Tensor:
    """From (..., time, samples) to (..., samples)."""
    *leading, n_frames, size = frames.shape
    rows = frames.new_zeros(*leading, n_frames + (size - 1) // hop, hop)
    for index, part in enumerate(frames.split(hop, dim=-1)):
        rows[..., index : index + n_frames, : part.shape[-1]] += part
    return rows.flatten(-2)


def _check_arguments(values: Tensor, stft: STFT, is_complex: bool) -> None:
    if not isinstance(stft, STFT):
        raise InputError(f"The second argument must be a rephase.STFT, not {type(stft).__name__}.")
    wanted = "a complex tensor (..., frequency, time)" if is_complex else "a real tensor (..., samples)"
    if not isinstance(values, Tensor):
        raise InputError(f"This function takes {wanted}, not {type(values).__name__}.")
    if values.is_complex() != is_complex or values.ndim <= is_complex or not values.numel():
        raise InputError(f"This function takes {wanted}, not {values.dtype} {tuple(values.shape)}.")
