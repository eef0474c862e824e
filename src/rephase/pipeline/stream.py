"""The pipeline on frames as they arrive."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rephase.conventions.framing import Framing
from rephase.conventions.preset import KEYWORDS, Preset, keywords_of
from rephase.dsp.arrays import Array, as_array
from rephase.dsp.differences import PhaseDifferences, checked_differences
from rephase.dsp.stft import STFT, LiveSynthesis
from rephase.errors import InputError, check_integer, warn
from rephase.limits import MAX_SAMPLES
from rephase.networks.predictors import load_models
from rephase.pipeline.check import check_level, checked
from rephase.pipeline.decode import decode_frames
from rephase.pipeline.describe import Convention, describe, split_keywords
from rephase.pipeline.pose import as_our_differences
from rephase.pipeline.render import Deemphasis
from rephase.solvers import plan, registry
from rephase.solvers.causal import Causal, KeptMagnitude, latency, refuse_whole_options
from rephase.solvers.problem import NO_ESTIMATE, Mel

_METHODS = "auto, network, rtisi_la, rtisi, abdelmalek, rtpghi or spsi"
_CHECKED_FRAMES = 192  # the first ones with any sound, on which the convention is checked


class Stream:
    """Turns one channel's frames into samples as they arrive, in constant memory.

    The samples do not depend on how the frames were split, nor on any frame beyond the look-ahead.

    Parameters
    ----------
    stft : STFT, or a preset as for `invert`
        With an STFT, the frames are its magnitudes. With a preset, they are the tool's: linear or mel.
    method : str, optional
        `auto`, `network`, `rtisi_la`, `rtisi`, `abdelmalek`, `rtpghi` or `spsi`. Default: `auto`.
    **options
        The preset's fields, and the method's options except `init` and `callback`. `auto` takes `look_ahead`,
        `exact`, `n_iter`, `fill_band`, `model`, `network` and `seed`. A trained network must be causal, unless
        `look_ahead` covers the later frames that it needs.

    Attributes
    ----------
    latency : int
        The samples by which the output lags the end of the newest frame: the part of the window that later
        frames overlap, plus the method's look-ahead.
    """

    def __init__(self, stft: Any, method: str | None = None, **options: Any) -> None:
        if not isinstance(stft, STFT | str | os.PathLike | Mapping):
            raise InputError(f"Stream needs a rephase.STFT or a preset, not {type(stft).__name__}.")
        fields, options = split_keywords(options, stft)
        convention = describe(None, keywords_of(stft) | fields) if isinstance(stft, STFT) else describe(stft, fields)
        _check_needs_no_whole(convention.preset)
        self._framing = framing = Framing.of(convention.preset)
        framing.stft.check_fits((framing.stft.n_bins, 1))
        self._engine = _engine(framing, method or "auto", options)
        self._synthesis, self._deemphasis = LiveSynthesis(framing.stft), Deemphasis(framing.preset)
        self._check: _FirstFramesCheck | None = _FirstFramesCheck(convention)
        self.latency = latency(framing.solved_stft, self._engine.look_ahead)
        self._n_frames, self._dtype = 0, np.dtype(np.float32)
        self._is_open, self._has_differences = True, False

    def push(self, frames: Any, differences: PhaseDifferences | None = None) -> Array:
        """Take frames (frequency, n), or with a preset in its tool's layout, or one frame. Return the finished samples.

        `differences` are these frames' own, from a causal network, for `auto` on a linear spectrogram. Their `time`
        (frequency, n) holds the step into each frame, so it has one column less in the first push.
        """
        self._check_open()
        stored, stft = _with_both_axes(frames, self._framing.preset), self._framing.stft
        if len(values := decode_frames(stored, self._framing)):
            planes = self._planes(differences, len(values))
            self._synthesis.add(self._engine.push(values, *planes))
            self._n_frames += len(values)
            self._dtype, self._has_differences = np.promote_types(self._dtype, values.dtype), bool(planes)
        samples = self._take(
            stft.n_fft + (self._n_frames - 1) * stft.hop_length - self.latency if self._n_frames else 0
        )
        if self._check and self._check.add(stored, samples):
            self._check = None
        return samples

    def flush(self, length: int | None = None) -> Array:
        """End the stream and return the rest. `length` is the whole signal's, as in `reconstruct`."""
        self._check_open()
        if length is not None:
            taken = self._synthesis.position
            check_integer("length", length, max(0, taken - self._framing.lead), taken + MAX_SAMPLES)
        self._is_open = False
        self._synthesis.add(self._engine.flush())
        if self._n_frames and hasattr(self._engine, "plan"):
            plan.log.info("%s", self._engine.plan)
        if length is None:
            length = self._framing.length(self._n_frames) if self._n_frames else 0
        samples = self._take(self._framing.lead + length)
        if self._check:
            self._check.run()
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
            raise InputError(
                "Only a stream of a linear spectrogram with method='auto' takes differences, in place of a model."
            )
        is_first = not self._n_frames
        differences = checked_differences(differences, (self._framing.stft.n_bins, count), is_first)
        return (planes_of(as_our_differences(differences, self._framing), is_first),)

    def _take(self, end: int) -> Array:
        skipped = max(0, self._framing.lead - self._synthesis.position)
        return self._deemphasis(self._synthesis.take(end)[skipped:]).astype(self._dtype)


def _check_needs_no_whole(preset: Preset) -> None:
    if preset.has_own_axis:
        raise InputError("Rows on an axis of their own are interpolated as a whole. Pass the array to invert.")
    if preset.is_picture or preset.is_regridded:
        raise InputError("This preset is for a whole picture. To stream its levels, pass image=False, colormap=None.")
    if preset.relative_to_peak and not preset.peak:
        raise InputError(
            "This preset's tool divides by the peak of the whole spectrogram, and a stream cannot wait to normalise "
            "the sound. State the value that it divided by, as peak=."
        )


def _with_both_axes(frames: Any, preset: Preset) -> Array:
    """Return one frame, or several with the tool's axes, as an array with those axes."""
    array = as_array(frames, "The frames")
    if array.ndim not in (1, 2):
        axes = "(time, frequency)" if preset.time_first else "(frequency, time)"
        raise InputError(f"A stream takes one channel, as {axes}, not the shape {array.shape}.")
    return array if array.ndim == 2 else array[None] if preset.time_first else array[:, None]


def _engine(framing: Framing, method: str, options: dict[str, Any]) -> Any:
    refuse_whole_options(options.get("init"), options.get("callback"))
    if method in ("auto", "network"):
        return _engine_with_models(framing, method, **options)
    solver, stft = registry.create(method, options, KEYWORDS), framing.solved_stft
    if not isinstance(solver, Causal):
        raise InputError(f"{method} needs the whole spectrogram. A stream takes {_METHODS}.")
    if framing.preset.n_mels:
        raise InputError(f"{method} needs a linear spectrogram. A stream of mel frames takes the method auto.")
    return KeptMagnitude(solver.engine(stft), stft)


def _engine_with_models(
    framing: Framing, method: str, /, model: Any = None, network: Any = None, seed: int | None = 0, **options: Any
) -> Any:
    from rephase.solvers.live import Live, sliding

    preset, seed = framing.preset, seed if seed is None else check_integer("seed", seed)
    live = registry.with_options(Live, f"{method} in a stream", options, ("model", "network", "seed", *KEYWORDS))
    mel = Mel(np.zeros((preset.n_mels, 0)), framing.scaled_bank(preset.n_mels), preset.power) if preset.n_mels else None
    models = load_models(model, network, preset)
    settings = framing.solved_stft, models, mel, preset.sr, seed
    if models.estimate:
        return sliding.NetworkEngine(live, *settings)
    if method == "network":
        raise InputError(NO_ESTIMATE)
    if models.live_first_stage is None and (mel is None or models.live_mel_model is None):
        return sliding.FirstStageEngine(live, *settings)
    # No push may wait for a kernel to load, so another stream takes a few frames first.
    engine = live.engine(*settings)
    replace(live, look_ahead=0, n_iter=1).engine(*settings).warm_up()
    return engine


class _FirstFramesCheck:
    """Does the checks of `invert` once, on a stream's first frames. They only warn, since those have been played."""

    def __init__(self, convention: Convention) -> None:
        self._convention, self._time_axis, self._peak = convention, int(not convention.preset.time_first), 0.0
        self._kept: list[Array] = []

    def add(self, stored: Array, samples: Array) -> bool:
        """Take some frames and their samples. Return whether the check is done."""
        frames = np.moveaxis(stored, self._time_axis, 0)
        self._kept += [frame.copy() for frame in frames if frame.max() > frame.min()][:_CHECKED_FRAMES]
        self._peak = max(self._peak, float(np.abs(samples).max(initial=0)))
        if is_due := len(self._kept) >= _CHECKED_FRAMES:
            self.run()
        return is_due

    def run(self) -> None:
        if not self._kept:
            return
        try:
            checked(np.stack(self._kept, self._time_axis), self._convention, seeks_padding=False)
        except InputError as error:
            warn(str(error))
        else:
            check_level(self._peak, self._convention)
