"""Reconstruction as the frames arrive."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rephase.api.conventions import checked_reading, is_auto, split_overrides, warn_if_far_too_loud
from rephase.conventions.frames import PlainFrames, PresetFrames
from rephase.conventions.preset import KEYWORDS, load_preset
from rephase.dsp.arrays import Array
from rephase.dsp.differences import PhaseDifferences, checked_differences
from rephase.dsp.live_synthesis import LiveSynthesis
from rephase.dsp.stft import STFT
from rephase.errors import InputError, check_integer, warn
from rephase.limits import MAX_SAMPLES
from rephase.networks.predictors import load_models
from rephase.solvers import registry
from rephase.solvers.causal import Causal, KeptMagnitude, latency, refuse_whole_options

_METHODS = "auto, rtisi_la, rtisi, abdelmalek, rtpghi or spsi"
_CHECKED_FRAMES = 192  # the first ones with any sound, on which a preset is checked


class Stream:
    """Turns one channel's frames into samples as they arrive, in constant memory.

    The samples do not depend on how the frames were split, nor on any frame beyond the look-ahead.

    Parameters
    ----------
    stft : STFT, or a preset as for `invert`
        With an STFT, the frames are its magnitudes. With a preset, they are the tool's: linear or mel.
    method : str, optional
        `auto`, `rtisi_la`, `rtisi`, `abdelmalek`, `rtpghi` or `spsi`. Default: `auto` for a preset, else `rtisi_la`.
    **options
        The preset's fields, and the method's options except `init` and `callback`. `auto` takes `look_ahead`,
        `exact`, `n_iter`, `fill_band`, `model` and `seed`.

    Attributes
    ----------
    latency : int
        The samples by which the output lags the end of the newest frame: the part of the window that later
        frames overlap, plus the method's look-ahead.
    """

    def __init__(self, stft: Any, method: str | None = None, **options: Any) -> None:
        self._check: _PresetCheck | None = None
        if isinstance(stft, STFT):
            self._frames, method = PlainFrames(stft), method or "rtisi_la"
        elif is_auto(stft):
            raise InputError("The preset auto needs a whole array. Run detect on a sample, and pass its fields.")
        elif isinstance(stft, str | os.PathLike | Mapping):
            fields, options = split_overrides(options, stft)
            self._frames, self._check = PresetFrames(load_preset(stft, fields)), _PresetCheck(stft, fields)
        else:
            raise InputError(f"Stream needs a rephase.STFT or a preset, not {type(stft).__name__}.")
        self._engine = _engine(self._frames, method or "auto", options)
        self._synthesis = LiveSynthesis(self._frames.stft)
        self.latency = latency(self._frames.stft, self._engine.look_ahead)
        self._n_frames, self._dtype = 0, np.dtype(np.float32)
        self._is_open, self._has_differences = True, False

    def push(self, frames: Any, differences: PhaseDifferences | None = None) -> Array:
        """Take frames (frequency, n), or with a preset in its tool's layout, or one frame. Return the finished samples.

        `differences` are these frames' own, from a causal network, for `auto` on a linear spectrogram. Their `time`
        (frequency, n) holds the step into each frame, so it has one column less in the first push.
        """
        self._check_open()
        stored, stft = self._frames.as_frames(frames), self._frames.stft
        if len(values := self._frames.values(stored)):
            planes = self._planes(differences, len(values))
            self._synthesis.add(self._engine.push(values, *planes))
            self._n_frames += len(values)
            self._dtype, self._has_differences = np.promote_types(self._dtype, values.dtype), bool(planes)
        samples = self._take(
            stft.n_fft + (self._n_frames - 1) * stft.hop_length - self.latency if self._n_frames else 0
        )
        if self._check and self._check.add(stored, self._frames.time_first, samples):
            self._check = None
        return samples

    def flush(self, length: int | None = None) -> Array:
        """End the stream and return the rest. `length` is the whole signal's, as in `reconstruct`."""
        self._check_open()
        if length is not None:
            taken = self._synthesis.position
            check_integer("length", length, max(0, taken - self._frames.lead), taken + MAX_SAMPLES)
        self._is_open = False
        self._synthesis.add(self._engine.flush())
        if length is None:
            length = self._frames.length(self._n_frames) if self._n_frames else 0
        samples = self._take(self._frames.lead + length)
        if self._check:
            self._check.run(self._frames.time_first)
        return samples

    def _check_open(self) -> None:
        if not self._is_open:
            raise InputError("This stream has been flushed. Make a new one for the next signal.")

    def _planes(self, differences: PhaseDifferences | None, count: int) -> tuple[Array, ...]:
        """Return the checked differences as the engine's further argument, if there are any."""
        if self._n_frames and self._has_differences != (differences is not None):
            raise InputError("Pass differences with every push of a stream, or with none.")
        if differences is None:
            return ()
        from rephase.solvers.live import LinearEngine, planes_of

        if not isinstance(self._engine, LinearEngine):
            raise InputError("Only a stream of a linear spectrogram with method='auto' takes differences.")
        is_first = not self._n_frames
        return (planes_of(checked_differences(differences, (self._frames.stft.n_bins, count), is_first), is_first),)

    def _take(self, end: int) -> Array:
        skipped = max(0, self._frames.lead - self._synthesis.position)
        return self._frames.sound(self._synthesis.take(end)[skipped:]).astype(self._dtype)


def _engine(frames: PlainFrames, method: str, options: dict[str, Any]) -> Any:
    refuse_whole_options(options.get("init"), options.get("callback"))
    if method == "auto":
        return _auto_engine(frames, **options)
    solver = registry.create(method, options, KEYWORDS if isinstance(frames, PresetFrames) else ())
    if not isinstance(solver, Causal):
        raise InputError(f"{method} needs the whole spectrogram. A stream takes {_METHODS}.")
    if frames.mel:
        raise InputError(f"{method} needs a linear spectrogram. A stream of mel frames takes the method auto.")
    return KeptMagnitude(solver.engine(frames.stft), frames.stft)


def _auto_engine(frames: PlainFrames, /, model: Any = None, seed: int | None = 0, **options: Any) -> Any:
    from rephase.solvers.live import LinearEngine, Live

    others = ("model", "seed", *(KEYWORDS if isinstance(frames, PresetFrames) else ()))
    method, models = registry.with_options(Live, "auto in a stream", options, others), load_models(model)
    settings = frames.stft, models, frames.mel, frames.sr, seed if seed is None else check_integer("seed", seed)
    engine = method.engine(*settings)
    if isinstance(engine, LinearEngine) and not engine.has_first_stage:
        raise InputError(
            "A stream of magnitudes runs the models of `rephase train model=conv` and conv_pair. "
            "Pass any other causal network's prediction to push, as differences=."
        )
    # No push may wait for a kernel to load, so another stream takes a few frames first.
    replace(method, look_ahead=0, n_iter=1).engine(*settings).warm_up()
    return engine


class _PresetCheck:
    """Does the checks of `invert` once, on a stream's first frames. They only warn, since those have been played."""

    def __init__(self, source: Any, fields: dict[str, Any]) -> None:
        self._source, self._fields, self._peak = source, fields, 0.0
        self._kept: list[Array] = []

    def add(self, stored: Array, time_first: bool, samples: Array) -> bool:
        """Take some frames and their samples. Return whether the check is done."""
        frames = stored if time_first else stored.T
        self._kept += [each.copy() for each in frames if each.max() > each.min()][:_CHECKED_FRAMES]
        self._peak = max(self._peak, float(np.abs(samples).max(initial=0)))
        if is_due := len(self._kept) >= _CHECKED_FRAMES:
            self.run(time_first)
        return is_due

    def run(self, time_first: bool) -> None:
        if not self._kept:
            return
        try:
            reading = checked_reading(np.stack(self._kept, axis=int(not time_first)), self._source, self._fields)
        except InputError as error:
            warn(str(error))
        else:
            warn_if_far_too_loud(self._peak, reading.framing.preset, self._fields)
