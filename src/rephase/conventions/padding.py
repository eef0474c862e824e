"""The clips of a padded batch: where each ends, by its `length` or by the look of its last frames."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rephase.dsp.arrays import Array, as_array
from rephase.dsp.stft import STFT
from rephase.errors import InputError, check_integer, warn
from rephase.limits import MAX_SAMPLES

FrameCounter = Callable[[int], int]  # from a signal's number of samples to its number of frames

_STEADY = 0.6  # of a frame's energy. At 50% overlap, a steady sound's last frame before silence keeps at most 0.5.
_ABOVE_THE_FLOOR = 10  # in amplitude: a quieter last frame may just have sunk below a tool's floor
_MOST_NAMED = 8


class Clip(NamedTuple):
    """An item of a batch, or a channel. Its first `n_frames` frames count, and give `length` samples if that is set.

    `seems_padded` says that its further frames look like padding, which no length declared.
    """

    position: tuple[int, ...]
    n_frames: int
    length: int | None
    seems_padded: bool = False

    def frames_of(self, array: Array) -> Array:
        """Return this clip's part (frequency, time) of an array (..., frequency, time)."""
        return array[self.position][:, : self.n_frames]


def is_for_each_item(length: Any) -> bool:
    return isinstance(length, list | tuple | range) or bool(getattr(length, "ndim", 0))


def checked_length(length: Any) -> Any:
    """Return None, an int, or an integer array with one length for each item."""
    if not is_for_each_item(length):
        length = length.item() if hasattr(length, "item") else length
        return None if length is None else check_integer("length", length, 1, MAX_SAMPLES)
    lengths = as_array(length, "length")
    if lengths.dtype.kind not in "iu" or not lengths.size or not 1 <= lengths.min() <= lengths.max() <= MAX_SAMPLES:
        shown = np.array2string(lengths, threshold=_MOST_NAMED)
        raise InputError(f"length must hold whole numbers of samples from 1 to {MAX_SAMPLES:,}, not {shown}.")
    return lengths.astype(np.int64)


def longest(length: Any) -> int | None:
    """Return the result's number of samples, if `length` is given."""
    length = checked_length(length)
    return None if length is None else int(np.max(length))


def declared_clips(shape: Sequence[int], length: Any, count_frames: FrameCounter) -> list[Clip]:
    """Return the clips of a spectrogram (..., frequency, time). A length for each item cuts off its further frames.

    The channels of an item share its length. One length for all cuts nothing, since it may be a wish to trim the sound.
    """
    length, (*leading, _, n_frames) = checked_length(length), shape
    if not is_for_each_item(length):
        return [Clip(position, n_frames, length) for position in np.ndindex(*leading)]
    if list(length.shape) != leading[: length.ndim]:
        raise InputError(
            f"length has the shape {length.shape}, but needs one number for each item of the spectrogram's "
            f"leading axes {tuple(leading)}, or a single number."
        )
    if length.max() <= n_frames > 2 * count_frames(int(length.max())) > 0:
        warn(f"length counts samples, but its values of up to {length.max()} look like numbers of frames.")
    clips = []
    for position in np.ndindex(*leading):
        own = int(length[position[: length.ndim]])
        if (count := count_frames(own)) < 1:
            raise InputError(f"Item {_name(position)} has length={own}, under one window. Count samples, not frames.")
        clips.append(Clip(position, min(count, n_frames), own))
    return clips


def without_padding(values: Array, length: Any, count_frames: FrameCounter) -> Array:
    """Return a copy in which each item's frames past its length repeat its own, so that no check sees the padding."""
    result, n_frames = values.copy(), values.shape[-1]
    for clip in declared_clips(values.shape, length, count_frames):
        repeated = np.arange(n_frames - clip.n_frames) % clip.n_frames
        result[clip.position][:, clip.n_frames :] = clip.frames_of(values)[:, repeated]
    result[..., used_shape(values, length, count_frames)[-1] :] = values[..., :1, :1]  # so that it keeps this shape
    return result


def used_shape(values: Any, length: Any, count_frames: FrameCounter) -> tuple[int, ...]:
    """Return the shape of an array or tensor (..., frequency, time), less any plain padding past the longest item."""
    shape = tuple(map(int, values.shape))
    if length is None or not 0 < (n_frames := count_frames(longest(length) or 0)) < shape[-1]:
        return shape
    rest = values[..., n_frames:]
    is_plain = ((rest == rest[..., :1, :1]) | (rest != rest)).all()
    return (*shape[:-1], n_frames) if is_plain else shape


def find_clips(values: Array, length: Any, count_frames: FrameCounter, stft: STFT, power: float = 1.0) -> list[Clip]:
    """Return `declared_clips`, each without any padding that is left at its end.

    `values` (..., frequency, time) are magnitudes to this `power`, or mel bands of them.
    """
    clips, has_own_length = [], length is not None and (values.ndim == 2 or is_for_each_item(length))
    for clip in declared_clips(values.shape, length, count_frames):
        frames = clip.frames_of(values)
        end = _end_of_the_sound(frames)
        described = clip.n_frames if clip.length is None else count_frames(clip.length)
        if end < clip.n_frames and (end == described or _is_cut_off(frames, end, stft, power)):
            is_declared = clip.length is not None and described <= end + 1  # some tools drop the last frame
            is_its_silence = has_own_length and not is_declared and frames[0, end] <= frames.min()
            if not is_its_silence:
                clip = Clip(clip.position, end, clip.length if is_declared else None, not is_declared)
        clips.append(clip)
    return clips


def _constant_frames(frames: Array) -> Array:
    """Return a mask of the frames in which every row has the same value."""
    candidates = frames[0] == frames[len(frames) // 2]
    return np.asarray(frames.min(axis=0) == frames.max(axis=0) if candidates.any() else candidates)


def _end_of_the_sound(frames: Array) -> int:
    """Return the number of frames before a last run that holds one value, or all if nothing else comes first."""
    others = np.flatnonzero(~_constant_frames(frames) | (frames[0] != frames[0, -1]))
    return int(others[-1]) + 1 if len(others) else frames.shape[1]


def _is_cut_off(frames: Array, end: int, stft: STFT, power: float) -> bool:
    """Whether the frames from `end` on are padding, rather than the silence that follows a sound."""
    filler, last = float(frames[0, end]), frames[:, end - 1].astype(np.float64)
    if np.ptp(last) <= 0.01 * last.max():  # a click, whose spectrum is flat too
        return False
    if filler > frames[:, :end].min():
        return True
    if end < 3 or last.max() <= filler * _ABOVE_THE_FLOOR**power:
        return False
    earlier, before, final = ((frames[:, end - 3 : end] / last.max()) ** (2 / power)).sum(axis=0, dtype=np.float64)
    is_steady = final > _STEADY * before and min(earlier, before) > _STEADY**2 * final
    return bool(is_steady or final > _most_decay_of_a_signal(stft) * before)


def _most_decay_of_a_signal(stft: STFT) -> float:
    """Return the most energy that a frame can have before a silent one, as a share of that of the frame before it.

    Its sound lies under its window's first hop, and so under the second hop of the window before.
    """
    taps, hop = np.square(np.trim_zeros(stft.taps, "f")), stft.hop_length
    taps = np.pad(taps, (0, max(0, 2 * hop - len(taps))))
    return float(np.max(taps[:hop] / (taps[hop : 2 * hop] + 1e-12)))


def _has_loud_filler(frames: Array) -> bool:
    """Whether successive frames hold one value that is louder than most others, as zeros in a logarithm are."""
    is_constant = _constant_frames(frames)
    levels = frames[0, 1:][is_constant[1:] & is_constant[:-1] & (frames[0, 1:] == frames[0, :-1])]
    return bool(levels.any() and not is_constant.all() and levels.max() > np.median(frames[:, ~is_constant]))


def padding_doubt(values: Array, clips: Sequence[Clip], length: Any) -> str | None:
    """Point out padding that no length declared, or else frames that were filled with a loud value."""
    if padded := [clip for clip in clips if clip.seems_padded]:
        ends = ", ".join(str(clip.n_frames) for clip in padded[:_MOST_NAMED]) + ", ..." * (len(padded) > _MOST_NAMED)
        if length is None:
            mend = "To declare that, pass length=, the number of samples: for a batch, one for each item."
        elif values.ndim > 2 and not is_for_each_item(length):
            mend = "One length stands for all items. To declare that, give it one number for each."
        else:
            mend = "The stated length reaches into that padding. Shorten it to the sound's own."
        return (
            f"{_subject(padded)} to be padded: after {ends} frames, every value is the same. The rest is ignored, and "
            f"gives silence. {mend}"
        )
    if filled := [clip for clip in clips if _has_loud_filler(clip.frames_of(values))]:
        return (
            f"{_subject(filled)} to be padded or masked before the end: some frames hold one value throughout, and it "
            "is not silence. They become loud noise. Cut them out, or set them to the spectrogram's lowest value."
        )
    return None


def _subject(clips: list[Clip]) -> str:
    names = ", ".join(_name(clip.position) for clip in clips[:_MOST_NAMED]) + ", ..." * (len(clips) > _MOST_NAMED)
    return f"Items {names} seem" if len(clips) > 1 else f"Item {names} seems" if names else "The spectrogram seems"


def _name(position: tuple[int, ...]) -> str:
    return "" if not position else str(position[0] if len(position) == 1 else position)
