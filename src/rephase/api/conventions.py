"""`invert`, `spectrogram` and `presets`: other tools' spectrograms, by name."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from rephase.api.channels import Batch, batches, stacked, waveforms
from rephase.api.detecting import announced, loaded
from rephase.api.inversion import must_take_turns
from rephase.conventions import diagnostics, padding
from rephase.conventions.preset import KEYWORDS, Preset, load_preset, names
from rephase.conventions.spectra import Reading, tool_array
from rephase.detection import checks
from rephase.detection.advice import Call
from rephase.dsp.arrays import Array, as_real
from rephase.errors import InputError, check_integer, warn
from rephase.networks.predictors import load_models
from rephase.solvers import registry

_HEADROOM = 0.9  # the peak of a sound whose level the tool discarded
_MOST_PEAK = 30.0  # a quiet recording's in 16-bit integers is ten times as high


def presets() -> list[str]:
    """The names that `invert` and `spectrogram` take."""
    return names()


def spectrogram(x: Any, preset: Any, **overrides: Any) -> Array:
    """The array that a tool makes of `x` (..., samples), which must be at the preset's sample rate.

    `preset` and `overrides` are those of `invert`.
    """
    signal = as_real(x, "The signal")
    if signal.ndim == 0 or signal.size == 0:
        raise InputError(f"The signal is empty (shape {signal.shape}).")
    if signal.ndim > 1 and signal.shape[-1] <= 8 < signal.shape[-2]:
        raise InputError(f"The signal's shape is {signal.shape}, but samples must come last. Transpose it.")
    if is_auto(preset):
        raise InputError("The preset auto works out how an array was made. To make one, name a tool's preset.")
    return tool_array(signal, load_preset(preset, overrides))


def invert(
    S: Any,
    preset: Any,
    *,
    length: Any = None,
    method: str = "auto",
    model: Any = None,
    seed: int | None = 0,
    stereo: bool | None = None,
    **overrides: Any,
) -> Array:
    """A waveform from a spectrogram as another tool gives it: at the preset's rate, in time and at level.

    Parameters
    ----------
    S : array, image or path
        With the tool's layout, compression and scaling. Further leading axes are channels, or a batch.
    preset : str, path or dict
        One of `presets()`, a YAML file of fields, or the fields themselves. "auto" takes them from `detect`.
    length : int, or one for each item of a batch, optional
        The number of samples to return. An item's frames past its own length are ignored, and zeros follow it.
    method, model, seed, stereo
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
    fields, options = split_overrides(overrides, preset)
    S = loaded(S)
    if is_auto(preset):
        preset, fields = announced(S, fields, padding.longest(length)).fields, None
    reading = checked_reading(S, preset, fields, length)
    return sound_of(reading, fields, length=length, method=method, model=model, seed=seed, stereo=stereo, **options)


def is_auto(preset: Any) -> bool:
    return isinstance(preset, str) and preset == "auto"


def split_overrides(overrides: Mapping[str, Any], preset: Any) -> tuple[Any, dict[str, Any]]:
    """Split keywords into the preset's fields and the method's options."""
    keywords = (*KEYWORDS, "base") if is_auto(preset) else KEYWORDS
    fields = {name: value for name, value in overrides.items() if name in keywords}
    return fields, {name: value for name, value in overrides.items() if name not in keywords}


def checked_reading(S: Any, source: Any, fields: Mapping[str, Any] | None, length: Any = None) -> Reading:
    """Read the array under a preset and the caller's `fields`. With None for them, the preset is a detected one."""
    if fields is None:
        return Reading.of(S, load_preset(source), frozenset(source), length)
    call, preset = Call(S, source, fields), load_preset(source, fields)
    with checks.advising(call):
        reading = Reading.of(S, preset, frozenset(fields), length)
    if preset.n_mels:
        checks.check_bands(call, preset, reading.values.shape[-2])
    is_hop_assumed = not (preset.hop_length or "overlap" in fields or length is not None)
    checks.check(call, reading.values, reading.stft, preset.power if preset.n_mels else None, is_hop_assumed, preset)
    return reading


def sound_of(
    reading: Reading,
    fields: Mapping[str, Any] | None,
    /,
    length: Any = None,
    method: str = "auto",
    model: Any = None,
    seed: int | None = 0,
    stereo: bool | None = None,
    **options: Any,
) -> Array:
    """Invert a tool's array that `checked_reading` has read with these `fields`. The keywords are those of `invert`."""
    framing, preset, values = reading.framing, reading.framing.preset, reading.values
    solver = registry.create(method, options, (*KEYWORDS, "length", "method", "model", "seed", "stereo"))
    always_asks = method == "auto" and solver.init is None and (preset.n_mels or preset.remove_mean)
    if model is not None and not (solver.uses_first_stage or always_asks):
        raise InputError(f"{method} would ignore model=. Only second-stage methods use it.")
    if seed is not None:
        check_integer("seed", seed)
    clips = padding.find_clips(values, length, framing.n_frames, framing.stft, preset.power if preset.n_mels else 1)
    if most := padding.longest(length):
        shape, is_assumed = padding.used_shape(values, length, framing.n_frames), not preset.hop_length
        warn(diagnostics.wrong_length(most, shape, framing.n_frames, framing.stft.hop_length, is_assumed))
    size, models = most or framing.length(values.shape[-1]), load_models(model)
    if size < 1:
        raise InputError("One frame of this preset spans no samples. Pass length=.")

    def solve(batch: Batch) -> list[Array]:
        problems = [models.attach(replace(reading.problem(clip), seed=seed)) for clip in batch.clips]
        length = batch.clips[0].length or min(size, framing.length(batch.clips[0].n_frames))
        return [reading.sound(each, length) for each in waveforms(solver, problems, batch)]

    if stereo and options.get("init") is not None:
        raise InputError("stereo=True gives the channels a common start, and would ignore init=.")
    stereo = True if stereo is None and preset.is_picture and values.ndim == 3 else stereo
    found = batches(values, clips, stereo, method == "auto" and solver.init is None)
    in_turn = bool(preset.n_mels) or must_take_turns(values, options)
    signal = stacked((partial(solve, batch) for batch in found), values.shape[:-2], in_turn, size, found)
    peak = max(signal.max(), -signal.min())
    if preset.relative_to_peak and not preset.peak:
        signal *= _HEADROOM / (peak or 1)
    else:
        warn_if_far_too_loud(peak, preset, fields or {})
    return signal


def warn_if_far_too_loud(peak: float, preset: Preset, fields: Mapping[str, Any]) -> None:
    if peak > _MOST_PEAK and preset.compression != "none" and "full_scale" not in fields:
        warn(
            f"The sound peaks at {peak:,.0f}, far above full scale. If the tool was given 16-bit integers, "
            "pass full_scale=32768. To keep this level, pass full_scale=1."
        )
