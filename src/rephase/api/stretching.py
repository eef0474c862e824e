"""Changing the speed and the pitch of a sound, with the signatures of librosa's effects."""

import math
from typing import Any

from rephase.dsp.arrays import Array, as_signal
from rephase.errors import check_choice, check_integer, check_number
from rephase.limits import MAX_RATE, MAX_STRETCH
from rephase.pipeline.stretch import stretched

_SOXR_QUALITIES = {f"soxr_{name}": name.upper() for name in ("vhq", "hq", "mq", "lq", "qq")}
_OTHER_RESAMPLERS = ["kaiser_best", "kaiser_fast", "fft", "scipy", "polyphase", "linear", "zero_order_hold"]
_OTHER_RESAMPLERS += ["sinc_best", "sinc_medium", "sinc_fastest"]


def time_stretch(y: Any, *, rate: Any, sr: float | None = None, stereo: bool | None = None, **kwargs: Any) -> Array:
    """The sound at another speed and the same pitch, with the arguments of ``librosa.effects.time_stretch``.

    Parameters
    ----------
    y : array (..., samples)
    rate : float, or a sequence of them
        Above 1 is faster, and 1 returns a copy. Several rates lie evenly from the first sample of `y` to its last, and
        the speed glides between them: ``[1, 2]`` speeds up throughout, and there may be one for each sample.
    sr : float, optional
        The sample rate, which makes the window about 40 ms long. Without it, the window has 1024 samples. It is up to
        2.8 times as long for a sound of steady tones.
    stereo : bool or None
        Whether the axis before the samples holds the channels of one recording, which then keep their image, or a
        batch. With None, those of up to eight rows that share a sound are taken as channels.
    **kwargs
        librosa's `n_fft`, `win_length`, `hop_length`, `window` and `pad_mode`. The hop is divided by a rate above 1.
        `center` has no effect.

    Returns
    -------
    array (..., round(samples / rate))
        float32 if `y` is float32 or float16, else float64.

    Raises
    ------
    InputError
        If `y` is empty or not finite, or a rate is not from 1/64 to 64.
    """
    return stretched(as_signal(y), rate, sr=sr, stereo=stereo, stft=kwargs)


def pitch_shift(
    y: Any,
    *,
    sr: float,
    n_steps: float,
    bins_per_octave: int = 12,
    res_type: str = "soxr_hq",
    scale: bool = False,
    formants: str = "shift",
    stereo: bool | None = None,
    **kwargs: Any,
) -> Array:
    """The sound at another pitch and the same speed, with the arguments of ``librosa.effects.pitch_shift``.

    Parameters
    ----------
    y : array (..., samples)
    n_steps : float
        How far up, in steps of which an octave has `bins_per_octave`. 0 returns a copy.
    res_type : str
        One of librosa's resamplers. Those other than soxr's get "soxr_hq".
    scale : bool
        Whether to multiply by the root of the pitch's ratio, as librosa does.
    formants : "shift" or "keep"
        "keep" leaves the spectral envelope where it is, so that a voice keeps its timbre.
    sr, stereo, **kwargs
        As in `time_stretch`.

    Returns
    -------
    array shaped like `y`
    """
    steps = check_integer("bins_per_octave", bins_per_octave, 1)
    check_choice("res_type", res_type, (*_SOXR_QUALITIES, *_OTHER_RESAMPLERS))
    pitch, quality = pitch_ratio("n_steps", n_steps, steps), _SOXR_QUALITIES.get(res_type, "HQ")
    options: dict[str, Any] = {"formants": formants, "stereo": stereo, "quality": quality, "stft": kwargs}
    shifted = stretched(as_signal(y), sr=check_number("sr", sr, 1, MAX_RATE), pitch=pitch, **options)
    if scale:
        shifted *= pitch**0.5
    return shifted


def pitch_ratio(name: str, steps: Any, per_octave: int = 12) -> float:
    """Return the factor of the frequencies. `steps` may be an array or a tensor of one value."""
    steps, most = steps.item() if getattr(steps, "shape", None) in ((), (1,)) else steps, math.log2(MAX_STRETCH)
    return float(2 ** (check_number(name, steps, -int(most * per_octave), int(most * per_octave)) / per_octave))
