"""What a stream's frames mean, and how its samples become the sound. `spectra.Reading` does this for a whole array."""

from typing import Any

import numpy as np

from rephase.conventions import layout, levels
from rephase.conventions.framing import Framing
from rephase.conventions.preset import Preset
from rephase.conventions.spectra import bin_scale, linear_magnitude, scaled_bank
from rephase.dsp.arrays import Array, as_array, as_magnitude, as_real
from rephase.dsp.stft import STFT
from rephase.errors import InputError
from rephase.solvers.problem import Mel


class PlainFrames:
    """Magnitude frames of an STFT. The solver's waveform has `lead` samples before the sound."""

    mel: Mel | None = None
    sr: int | None = None
    time_first = False

    def __init__(self, stft: STFT) -> None:
        stft.check_fits((stft.n_bins, 1))
        self.stft, self.lead = stft, stft.padding

    def as_frames(self, frames: Any) -> Array:
        """Return one frame, or several with the tool's axes, as an array with those axes."""
        array = as_array(frames, "The frames")
        if array.ndim not in (1, 2):
            axes = "(time, frequency)" if self.time_first else "(frequency, time)"
            raise InputError(f"A stream takes one channel, as {axes}, not the shape {array.shape}.")
        return array if array.ndim == 2 else array[None] if self.time_first else array[:, None]

    def values(self, frames: Array) -> Array:
        """Check the frames, and return magnitudes or mel bands (time, frequency)."""
        if len(frames) != self.stft.n_bins:
            self.stft.check_fits(frames.shape)
        return as_magnitude(frames).T if frames.size else frames.T

    def length(self, n_frames: int) -> int:
        return self.stft.n_samples(n_frames)

    def sound(self, samples: Array) -> Array:
        """Turn the waveform's next samples, after its lead, into sound."""
        return samples


class PresetFrames(PlainFrames):
    """Frames with a tool's layout and scale."""

    def __init__(self, preset: Preset) -> None:
        _check_needs_no_whole(preset)
        self._preset, self._framing = preset, Framing.of(preset)
        super().__init__(self._framing.stft)
        self.lead, self.sr, self.time_first = self._framing.lead, preset.sr, preset.time_first
        n_bins = self.stft.n_fft if preset.two_sided else self.stft.n_bins - sum(preset.n_dropped)
        self.n_rows, self._emphasis = preset.n_mels or n_bins, np.zeros(1)
        if preset.n_mels:
            self.mel = Mel(np.zeros((preset.n_mels, 0)), scaled_bank(self._framing, preset.n_mels), preset.power)
        self._scale = bin_scale(self._framing)

    def values(self, frames: Array) -> Array:
        rows = layout.unarranged(frames, self._preset)
        if len(rows) != self.n_rows:
            axes = "(time, frequency)" if self.time_first else "(frequency, time)"
            raise InputError(
                f"This preset's frames have {self.n_rows} values, as {axes}, but the shape is {frames.shape}. "
                f"If the tool had other settings, pass {'n_mels' if self.mel else 'n_fft'}."
            )
        if rows.dtype.kind == "f" and levels.per_neper(self._preset) and self._preset.gain > 0:
            is_silent = np.isneginf(rows)
            rows = np.where(is_silent, 0, rows)
        else:
            is_silent = np.zeros(rows.shape, bool)
        # One at a time, so that neither the checks nor the rounding depend on how the frames were split.
        rows = as_real(rows, "The frames")
        found = [self._frame(rows[:, [t]], is_silent[:, t]) for t in range(rows.shape[1])]
        return np.array(found) if found else rows.T

    def _frame(self, stored: Array, is_silent: Array) -> Array:
        if is_silent.any():  # any of the frame's other values will pass the checks
            stored[is_silent] = stored[~is_silent].min() if not is_silent.all() else self._preset.offset
        values = levels.expand(stored, self._preset)
        values[is_silent] = 0
        return (values if self.mel else linear_magnitude(values, self._preset, self._scale))[:, 0]

    def length(self, n_frames: int) -> int:
        return self._framing.length(n_frames)

    def sound(self, samples: Array) -> Array:
        if self._preset.preemphasis and len(samples):
            from scipy.signal import lfilter

            samples, self._emphasis = lfilter([1], [1, -self._preset.preemphasis], samples, zi=self._emphasis)
        return samples / self._preset.full_scale


def _check_needs_no_whole(preset: Preset) -> None:
    if preset.is_picture or preset.seconds:
        raise InputError("This preset is for a whole picture. To stream its levels, pass image=False, colormap=None.")
    if preset.relative_to_peak and not preset.peak:
        raise InputError(
            "This preset's tool divides by the peak of the whole spectrogram, and a stream cannot wait to normalise "
            "the sound. State the value that it divided by, as peak=."
        )
