"""The library's own functions. `pipeline` does their work."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rephase import pipeline
from rephase.conventions.framing import Framing
from rephase.conventions.preset import STFT_KEYWORDS, load_preset, names
from rephase.dsp.arrays import Array, as_signal
from rephase.dsp.differences import PhaseDifferences
from rephase.errors import InputError, warn
from rephase.pipeline.describe import Convention, Stored, as_stored, describe, is_auto, load, split_keywords
from rephase.solvers import registry

_LIBROSAS_DEFAULTS: dict[str, Any] = dict.fromkeys((*STFT_KEYWORDS, "sr"))
_LIBROSAS_DEFAULTS |= {"window": "hann", "center": True, "pad_mode": "constant"}


def methods() -> list[str]:
    """The names that `method=` and `init=` take."""
    return registry.names()


def reconstruct(
    S: Any,
    method: str = "auto",
    *,
    n_fft: int | None = None,
    hop_length: int | None = None,
    win_length: int | None = None,
    window: Any = "hann",
    center: bool = True,
    pad_mode: Any = "constant",
    length: Any = None,
    sr: float | None = None,
    observed: Any = None,
    known: Any = None,
    differences: PhaseDifferences | None = None,
    model: Any = None,
    network: Any = None,
    seed: int | None = 0,
    stereo: bool | None = None,
    mixture: Any = None,
    **options: Any,
) -> Array:
    """A waveform whose STFT has nearly the magnitude `S`.

    If a network, a mask or an edit made `S`, no waveform has it. The default method notices that, and corrects
    the fine structure of `S` rather than force it onto the sound. It logs what it decided at INFO.

    Parameters
    ----------
    S : array (..., frequency, time)
        The linear magnitude: neither power nor dB. A complex array is a magnitude with its `observed` phase.
    method : str
        One of `methods()`, or "network" for what `model` returns.
    n_fft, hop_length, win_length, window, center, pad_mode
        The STFT that made `S`, as in librosa. `n_fft` defaults to ``2 * (frequency - 1)``, or to one
        more if the window is that long.
    length : int, or one for each item of a batch, optional
        The number of samples to return. An item's frames past its own length are ignored, and zeros follow it.
    sr : float, optional
        The sample rate, for `stftpi` and `hosoda`, and to check against a trained model's.
    observed : array shaped like `S`, optional
        An observed phase in radians, such as a noisy mixture's. `auto` weighs it bin by bin.
    known : boolean array that broadcasts to `S`, or one value per frequency, optional
        The bins that keep the phase of `observed`, or of `init` if there is none.
    differences : PhaseDifferences, optional
        For the second-stage methods. Without it they come from `model`, else from the shipped model.
    model : path, optional
        A model file written by ``rephase train``, or its folder. If its network returns a phase, a spectrum or a
        waveform, `auto` gives that.
    network : torch.nn.Module or its class, optional
        For a model of your own, since a model file runs no code. A class gets the options of its training. A module
        is copied, and the copy gets the model's weights.
    seed : int or None
        Fixes a random start. None draws a new one.
    stereo : bool or None
        Whether the axis before frequency holds the channels of one recording, which are then solved together, so
        that their image is kept. With None, `auto` finds out for two items, and other methods solve them apart.
    mixture : array (..., samples), optional
        The sound that the sources on the axis before frequency add up to. `auto` and `misi` solve them together, and
        other methods take its phase as `observed`.
    **options
        The method's own, such as `n_iter`, `init` and `callback`. `auto` has `quality`, and `exact` (True or
        False) if you know whether `S` is the exact magnitude of a signal.

    Returns
    -------
    array (..., samples)
        float32 if `S` is float32 or float16, else float64.

    Raises
    ------
    InputError
        If the input cannot be used.

    Warns
    -----
    InputWarning
        If the shape, the values or `length` suggest another kind of spectrogram, other settings, or padding.
    """
    return _by_librosas_keywords(pipeline.sound_of, **locals())


def estimate_phase(
    S: Any,
    method: str = "auto",
    *,
    n_fft: int | None = None,
    hop_length: int | None = None,
    win_length: int | None = None,
    window: Any = "hann",
    center: bool = True,
    pad_mode: Any = "constant",
    length: Any = None,
    sr: float | None = None,
    observed: Any = None,
    known: Any = None,
    differences: PhaseDifferences | None = None,
    model: Any = None,
    network: Any = None,
    seed: int | None = 0,
    stereo: bool | None = None,
    mixture: Any = None,
    **options: Any,
) -> Array:
    """A phase in radians for `S` as it is given, shaped like it. The arguments are those of `reconstruct`.

    It is the phase that `reconstruct` would use, without the correction that `auto` makes to an inexact `S`.
    """
    return _by_librosas_keywords(pipeline.phase_of, **locals())


def _by_librosas_keywords(
    result_of: Callable[..., pipeline.Result], S: Any, method: str, options: dict[str, Any], **arguments: Any
) -> Array:
    stored = as_stored(S)
    convention = librosas_convention(stored, {name: arguments.pop(name) for name in _LIBROSAS_DEFAULTS})
    solver, _ = pipeline.split_options(method, options, list(_LIBROSAS_DEFAULTS))
    return result_of(stored.values, convention, solver, **arguments).logged()


def librosas_convention(stored: Stored, keywords: dict[str, Any]) -> Convention:
    """Describe a magnitude. A keyword that is left at its default does not count as stated."""
    stated = {name: value for name, value in keywords.items() if not np.array_equal(value, _LIBROSAS_DEFAULTS[name])}
    return describe(None, stated, stored)


def presets() -> list[str]:
    """The names that `invert` and `spectrogram` take."""
    return names()


def spectrogram(x: Any, preset: Any, **overrides: Any) -> Array:
    """The array that a tool makes of `x` (..., samples), which must be at the preset's sample rate.

    `preset` and `overrides` are those of `invert`.
    """
    signal = as_signal(x)
    if is_auto(preset):
        raise InputError("The preset auto works out how an array was made. To make one, name a tool's preset.")
    return Framing.of(load_preset(preset, overrides)).tool_array(signal)


def invert(
    S: Any,
    preset: Any,
    *,
    length: Any = None,
    rate: Any = 1.0,
    method: str = "auto",
    observed: Any = None,
    known: Any = None,
    differences: PhaseDifferences | None = None,
    mixture: Any = None,
    model: Any = None,
    network: Any = None,
    seed: int | None = 0,
    stereo: bool | None = None,
    **overrides: Any,
) -> Array:
    """A waveform from a spectrogram as another tool gives it: at the preset's rate, in time and at level.

    Parameters
    ----------
    S : array, image or path
        With the tool's layout, compression and scaling. Further leading axes are channels, or a batch. A complex
        array is a magnitude with its `observed` phase. A table's labels and Riffusion's tags overrule the preset.
    preset : str, path or dict
        One of `presets()`, a YAML file of fields, or the fields themselves. "auto" takes them from `detect`.
    length : int, or one for each item of a batch, optional
        The number of samples to return. An item's frames past its own length are ignored, and zeros follow it.
    rate : float, or a sequence of them
        The factor of the speed, as in `time_stretch`: there may be one for each frame. The pitch stays. `length` counts
        the samples at a rate of 1, so ``round(length / rate)`` are returned.
    observed, known, differences
        As in `reconstruct`. Whatever the layout of `S`, and for mel bands too, they are (..., frequency, time) of the
        preset's STFT, with the phase as the tool's own complex array has it. So is an array in `init`.
    method, mixture, model, network, seed, stereo
        As in `reconstruct`. The channels of a picture are solved together, unless `stereo` is False.
    **overrides
        Any field of the preset, such as `n_fft`, `hop_length` or `sr`, and the method's options, such as `quality`.

    Returns
    -------
    array (..., samples)

    Raises
    ------
    InputError
        If the input cannot be used, or does not look like that tool's.

    Warns
    -----
    InputWarning
        If the values look like those of another convention. The message has the call that would be right.
    """
    fields, options = split_keywords(overrides, preset)
    (solver, _), stored = pipeline.split_options(method, options), load(S)
    side = {"observed": observed, "known": known, "differences": differences, "mixture": mixture}
    side |= {"length": length, "model": model, "network": network, "seed": seed, "stereo": stereo}
    return pipeline.sound_of(stored.values, describe(preset, fields, stored, length), solver, rate, **side).logged()


def detect(S: Any, **known_fields: Any) -> dict[str, Any]:
    """The fields of a preset under which `S` is a spectrogram, worked out from its values.

    It finds the axes, which way is up, the compression and its scale, a dropped row, and whether the rows are linear
    bins or mel bands. For bins it finds the window and the hop, and for bands the nearest known preset. It logs at
    INFO what it found and what it assumed. ``rephase detect`` also prints how sure each field is.

    Parameters
    ----------
    S : array, image or path
        A spectrogram with any leading axes, or a picture of one as (height, width, colours).
    **known_fields
        Any field of a preset, which is kept. No array tells `sr`, nor a resized one its duration in `seconds`. For a
        plot, `axis` is "linear", "log" or "mel", and `fmin` and `fmax` are its ends.
        `base` names the preset whose mel bands it has.

    Returns
    -------
    dict
        It serves as the preset of `invert`.

    Raises
    ------
    InputError
        If `S` is too small, or looks like MFCCs, a log axis that is not stated, or bands with a corpus's statistics.

    Warns
    -----
    InputWarning
        If a field is uncertain, or the rate of a mel spectrogram or the duration of a resized one is a guess.
        Also if a picture has lost too much for good sound.
    """
    detection = describe("auto", known_fields, load(S)).detection
    assert detection is not None
    pipeline.detection_log.info("%s", detection)
    warn(detection.caveat)
    return detection.fields
