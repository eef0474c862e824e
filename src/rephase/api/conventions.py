"""`invert`, `spectrogram` and `presets`: other tools' spectrograms, by name."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from rephase.api.channels import stacked
from rephase.api.inversion import check_length, must_take_turns, shipped_or
from rephase.conventions import diagnostics
from rephase.conventions.framing import Framing
from rephase.conventions.preset import KEYWORDS, load_preset, names
from rephase.conventions.spectra import Reading, tool_array
from rephase.dsp.arrays import Array, as_real
from rephase.errors import InputError, check_integer, warn
from rephase.networks.predictors import load_mel_model, load_restorer
from rephase.solvers import registry
from rephase.solvers.base import Solver
from rephase.solvers.problem import Problem
from rephase.solvers.projection import flat_window

_FLAT_ITERATIONS = {"fast": 50, "default": 400, "best": 2000}
_HEADROOM = 0.9  # the peak of a sound whose level the tool discarded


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
    return tool_array(signal, load_preset(preset, overrides))


def invert(
    S: Any,
    preset: Any,
    *,
    length: int | None = None,
    method: str = "auto",
    model: Any = None,
    seed: int | None = 0,
    **overrides: Any,
) -> Array:
    """A waveform from a spectrogram as another tool gives it: at the preset's rate, in time and at level.

    Parameters
    ----------
    S : array
        With the tool's layout, compression and scaling. Further leading axes are channels.
    preset : str, path or dict
        One of `presets()`, a YAML file of fields, or the fields themselves.
    length : int, optional
        The number of samples to return.
    method, model, seed
        As in `reconstruct`.
    **overrides
        Any field of the preset, such as `n_fft`, `hop_length` or `sr`, and the method's options, such as `quality`.

    Returns
    -------
    array (..., samples)

    Raises
    ------
    InputError
        If the input cannot be used, or does not look like that tool's.
    """
    fields, options = split_overrides(overrides)
    reading = Reading.of(S, load_preset(preset, fields), frozenset(fields))
    return sound_of(reading, "hop_length" in fields, length=length, method=method, model=model, seed=seed, **options)


def split_overrides(overrides: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The preset's fields, and the method's options."""
    fields = {name: value for name, value in overrides.items() if name in KEYWORDS}
    return fields, {name: value for name, value in overrides.items() if name not in KEYWORDS}


def sound_of(
    reading: Reading,
    is_hop_stated: bool,
    /,
    length: int | None = None,
    method: str = "auto",
    model: Any = None,
    seed: int | None = 0,
    **options: Any,
) -> Array:
    framing, preset, shape = reading.framing, reading.framing.preset, reading.values.shape
    solver = _solver(method, options, framing)
    if model is not None and not solver.uses_first_stage:
        raise InputError(f"{method} would ignore model=. Only second-stage methods use it.")
    if seed is not None:
        check_integer("seed", seed)
    check_length(length)
    if length is None:
        length = framing.length(shape[-1])
    else:
        is_assumed = not (is_hop_stated or preset.hop_length)
        warn(diagnostics.wrong_length(length, shape, framing.n_frames, framing.stft.hop_length, is_assumed))
    if length < 1:
        raise InputError("One frame of this preset spans no samples. Pass length=.")

    def invert_channel(problem: Problem) -> Array:
        problem = replace(problem, seed=seed, first_stage=shipped_or(model), restorer=partial(load_restorer, model))
        problem = replace(problem, mel_model=load_mel_model(model)) if preset.n_mels else problem
        return reading.sound(solver.waveform(problem, None), length)

    in_turn = bool(preset.n_mels) or must_take_turns(reading.values, options)
    signal = stacked((partial(invert_channel, each) for each in reading.problems()), shape[:-2], in_turn)
    if preset.relative_to_peak and not preset.peak:
        signal *= _HEADROOM / (max(signal.max(), -signal.min()) or 1)
    return signal


def _solver(method: str, options: Mapping[str, Any], framing: Framing) -> Solver:
    """For `auto`, a solver that knows what else the preset did to the magnitude, where that matters."""
    solver, preset = registry.create(method, options, (*KEYWORDS, "length", "method", "model", "seed")), framing.preset
    if method != "auto" or solver.exact is False or preset.n_mels:
        return solver
    shared = {name: options[name] for name in ("n_iter", "init", "callback") if options.get(name) is not None}
    if preset.remove_mean and flat_window.suits(framing.stft):
        return flat_window.MeanFreeRAAR(**{"n_iter": _FLAT_ITERATIONS[solver.quality], **shared})
    return solver
