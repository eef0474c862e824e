"""A task degrades a signal into the problem that a solver sees. Only a task may hand out an oracle."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from rephase.conventions.framing import Framing
from rephase.conventions.padding import Clip
from rephase.conventions.preset import Preset, load_preset
from rephase.data.audio import resample
from rephase.data.degrade import blurred, blurred_mel, of_low_rank, through_mp3, white_noise, with_log_noise
from rephase.dsp.arrays import Array
from rephase.dsp.mel import filter_bank
from rephase.dsp.sinusoids import find_onsets
from rephase.dsp.stft import STFT
from rephase.dsp.stretch import Stretch, checked_rate
from rephase.errors import InputError, check_choice, check_number, check_positive
from rephase.lab.reporting.results import RATIO_ORACLE, WIENER_ORACLE
from rephase.pipeline import render
from rephase.pipeline.decode import Spectrogram, decode
from rephase.pipeline.describe import Convention
from rephase.pipeline.pose import as_our_phase, problem_of
from rephase.pipeline.stretch import fitting_window, stft_for
from rephase.solvers.problem import Group, Mel, Problem

_DEFAULT_STFT = STFT(512)
_DENOISING_ORACLES = {"noisy": [], "oracle_onsets": ["oracle onset phase"], "oracle": ["oracle phase"]}


class View(NamedTuple):
    """For a problem whose waveform has another rate, start or emphasis than the reference."""

    signal: Array  # the reference, as that waveform
    to_reference: Callable[[Array], Array]
    back: "Callable[[Array], Posed] | None" = None  # poses a second problem from the waveform; `signal` is then silent


class Posed(NamedTuple):
    problem: Problem
    noise: Array | None = None  # for the metrics, never for the solver
    view: View | None = None


class Mixed(NamedTuple):
    """A posed source, and all the sources of its mixture. It is the first of them."""

    posed: Posed
    sources: Group


@dataclass(frozen=True)
class Retrieval:
    """The exact magnitude, and no phase."""

    def __call__(self, signal: Array, sr: int, stft: STFT, rng: np.random.Generator) -> Posed:
        return Posed(Problem(np.abs(stft.forward(signal)), stft, sr, len(signal)))


@dataclass(frozen=True)
class Degraded:
    """A magnitude with errors like a network's, and no phase. A higher `strength` does more harm.

    At a strength of 1, `blur` is a Gaussian of 1 frame and 0.7 bins over magnitude ** 0.3, `noise` is log-normal
    with 3 dB, and `low_rank` keeps rank 32 of magnitude ** 0.3. The deviations grow with it, and the rank falls.
    """

    kind: str = "blur"
    strength: float = 1.0

    def __post_init__(self) -> None:
        check_choice("task.kind", self.kind, ("blur", "noise", "low_rank"))
        check_number("task.strength", self.strength, 0, 32)

    def __call__(self, signal: Array, sr: int, stft: STFT, rng: np.random.Generator) -> Posed:
        magnitude = np.abs(stft.forward(signal))
        return Posed(Problem(self._damaged(magnitude, rng) if self.strength else magnitude, stft, sr, len(signal)))

    @property
    def rank(self) -> int | None:
        return round(32 / self.strength) if self.kind == "low_rank" and self.strength else None

    def _damaged(self, magnitude: Array, rng: np.random.Generator) -> Array:
        if self.kind == "blur":
            return blurred(magnitude, frames=self.strength, bins=0.7 * self.strength)
        if self.kind == "noise":
            return with_log_noise(magnitude, 3 * self.strength, rng)
        return of_low_rank(magnitude, self.rank or 1)


@dataclass(frozen=True)
class Denoising:
    """White noise at `snr` dB, then the oracle Wiener filter (Masuyama et al. 2018).

    The observed `phase` is the noisy one; or that with the clean phase at onsets; or the clean one.
    """

    snr: float = 0.0
    phase: str = "noisy"
    oracle: str = field(init=False)

    def __post_init__(self) -> None:
        check_number("task.snr", self.snr, -100, 200)
        check_choice("task.phase", self.phase, _DENOISING_ORACLES)
        vars(self)["oracle"] = ", ".join([WIENER_ORACLE, *_DENOISING_ORACLES[self.phase]])

    def __call__(self, signal: Array, sr: int, stft: STFT, rng: np.random.Generator) -> Posed:
        noise = white_noise(signal, self.snr, rng)
        clean, interference = stft.forward(signal), stft.forward(noise)
        power = np.abs(clean).astype(np.float64) ** 2
        gain = power / (power + np.abs(interference).astype(np.float64) ** 2 + 1e-300)
        magnitude = (np.abs(clean + interference) * gain).astype(signal.dtype)
        observed = np.angle(clean if self.phase == "oracle" else clean + interference)
        if self.phase == "oracle_onsets":
            onsets = find_onsets(Problem(magnitude, stft).frames, stft)
            observed[:, onsets] = np.angle(clean[:, onsets])
        return Posed(Problem(magnitude, stft, sr, len(signal), observed), noise)


@dataclass(frozen=True)
class Separation:
    """The recording is mixed with another of the dataset at `snr` dB. The solver gets the mixture, and both magnitudes.

    Each `magnitude` is exact; or the mixture's under the ideal ratio mask; or noisy, by 3 dB in each bin. Only the
    recording itself is scored. Most solvers use just its magnitude, and the mixture's phase as the observed one.
    """

    snr: float = 0.0
    magnitude: str = "exact"
    oracle: str = field(init=False)
    takes_another: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_number("task.snr", self.snr, -100, 100)
        check_choice("task.magnitude", self.magnitude, ("exact", "ratio_mask", "noisy"))
        vars(self)["oracle"] = RATIO_ORACLE if self.magnitude == "ratio_mask" else ""

    def __call__(self, signal: Array, sr: int, stft: STFT, rng: np.random.Generator, other: Array) -> Mixed:
        if not (other := np.resize(other, len(signal))).any():
            raise InputError("The recording to mix it with is silent.")
        other = other * float(np.linalg.norm(signal) / np.linalg.norm(other) * 10 ** (-self.snr / 20))
        mixed, magnitudes = stft.forward(signal + other), np.abs(stft.forward(np.stack([signal, other])))
        if self.magnitude == "ratio_mask":
            magnitudes = magnitudes / (magnitudes.sum(axis=0) + 1e-20) * np.abs(mixed)
        elif self.magnitude == "noisy":
            magnitudes = with_log_noise(magnitudes, 3, rng)
        problems = tuple(Problem(magnitude, stft, sr, len(signal), np.angle(mixed)) for magnitude in magnitudes)
        return Mixed(Posed(problems[0], other), Group(problems, signal + other))


@dataclass(frozen=True)
class BandwidthExtension:
    """The spectrum is known up to `cutoff` Hz; above it, only a magnitude (Hosoda et al. 2021).

    That `magnitude` is exact, or degraded: taken from the signal after MP3 coding, with noise added. With `phase`
    "oracle", the upper band's true phase is observed too, which shows what a perfect solver would score.
    """

    cutoff: float = 4000.0
    magnitude: str = "exact"
    mp3_kbps: float = 64.0
    snr: float = 40.0
    phase: str | None = None
    oracle: str = field(init=False)

    def __post_init__(self) -> None:
        if self.phase is not None:
            check_choice("task.phase", self.phase, ("oracle",))
        vars(self)["oracle"] = "oracle phase" if self.phase else ""
        check_positive("task.cutoff", self.cutoff)
        check_choice("task.magnitude", self.magnitude, ("exact", "degraded"))
        check_positive("task.mp3_kbps", self.mp3_kbps)
        check_number("task.snr", self.snr, -100, 200)

    def __call__(self, signal: Array, sr: int, stft: STFT, rng: np.random.Generator) -> Posed:
        if self.cutoff >= sr / 2:
            raise InputError(f"A recording at {sr} Hz has no band above task.cutoff={self.cutoff:g} Hz.")
        spectrum = upper = stft.forward(signal)
        if self.magnitude == "degraded":
            upper = stft.forward(through_mp3(signal, sr, self.mp3_kbps) + white_noise(signal, self.snr, rng))
        is_narrow = np.arange(stft.n_bins) * sr <= self.cutoff * stft.n_fft
        known = np.broadcast_to(is_narrow[:, None], spectrum.shape)
        magnitude = np.abs(np.where(known, spectrum, upper))
        observed = np.angle(spectrum) if self.phase else np.where(known, np.angle(spectrum), 0)
        return Posed(Problem(magnitude, stft, sr, len(signal), observed, known))


@dataclass(frozen=True)
class MelSpectrogram:
    """Only a mel spectrogram. `mel` and `auto` work from it; the other solvers get a magnitude guessed from it.

    With a `preset`, it is the one that this tool makes at its own rate. The other fields then override the preset's.
    A `blur` of 1 is a Gaussian of 0.5 bands and 0.8 frames over its log, which is about how a network's looks.
    """

    n_mels: int | None = None
    power: float | None = None
    fmin: float | None = None
    fmax: float | None = None
    htk: bool | None = None
    preset: str | None = None
    blur: float = 0.0
    settings: Preset = field(init=False)

    def __post_init__(self) -> None:
        check_number("task.blur", self.blur, 0, 32)
        given = {name: getattr(self, name) for name in ("n_mels", "power", "fmin", "fmax", "htk")}
        overrides = {name: value for name, value in given.items() if value is not None}
        vars(self)["settings"] = load_preset(self.preset or {"n_mels": 80}, overrides)
        if not self.settings.n_mels:
            raise InputError(f"task.preset={self.preset} is a linear spectrogram. task=mel needs a preset with bands.")

    def __call__(self, signal: Array, sr: int, stft: STFT, rng: np.random.Generator) -> Posed:
        if self.preset:
            return self._as_the_tool_does(signal, sr, stft)
        own = self.settings
        bank = filter_bank(sr, stft.n_fft, own.n_mels or 0, own.fmin, own.fmax, own.htk).astype(signal.dtype)
        mel = Mel(blurred_mel(bank @ np.abs(stft.forward(signal)) ** own.power, self.blur), bank, own.power)
        return Posed(Problem(mel.first_guess(), stft, sr, len(signal), mel=mel))

    def _as_the_tool_does(self, signal: Array, sr: int, stft: STFT) -> Posed:
        check_default_stft(stft)
        rate = round(self.settings.sr or sr)
        preset, resampled = replace(self.settings, sr=rate), resample(signal, sr, rate)
        if preset.relative_to_peak:  # the scores need the level that the tool discards
            preset = replace(preset, peak=float(Framing.of(preset).plain_values(resampled).max()))
        mel = decode(Framing.of(preset).tool_array(resampled), Convention(preset))
        return posed_by_a_tool(replace(mel, values=blurred_mel(mel.values, self.blur)), resampled, sr, len(signal))


@dataclass(frozen=True)
class Stretching:
    """The sound is to be `rate` times as fast. A solver gets its frames at the new times, and `Problem.stretch`.

    A generated signal is scored against itself played at that speed. A recording has no such reference, so the solver
    also takes its own result back to the first speed. `n_fft` and `hop_length` are those of `time_stretch`.
    """

    rate: float = 1.25
    n_fft: int | None = None
    hop_length: int | None = None

    def __post_init__(self) -> None:
        checked_rate(check_number("task.rate", self.rate), "task.rate")

    def __call__(self, *_: Any) -> Posed:
        raise InputError("task=stretch compares solvers. It has no target to train a network on.")

    def posed(self, signal: Array, sr: int, stft: STFT, channels: Array, played: Array | None) -> Posed:
        """The signal is one of the `channels`. `played` is that signal at the new speed, if there is such a thing."""
        check_default_stft(stft, "task=stretch sets the STFT itself. Set task.n_fft and task.hop_length instead.")
        window = fitting_window(Stretch(channels, self.rate), sr)
        there = self._problem(signal, sr, self.rate, window)
        if played is not None:
            return Posed(there, view=View(played, np.asarray))

        def back(waveform: Array) -> Posed:
            return Posed(self._problem(waveform, sr, 1 / self.rate, window), view=View(signal, np.asarray))

        return Posed(there, view=View(np.zeros(there.support, signal.dtype), np.asarray, back))

    def _problem(self, signal: Array, sr: int, rate: float, window: int) -> Problem:
        stft = stft_for(window, rate, {"n_fft": self.n_fft, "hop_length": self.hop_length})
        stretch = Stretch(signal.copy(), rate)
        if not stretch.length:
            raise InputError("The recording is so short that no sample is left at this rate.")
        spectra = stretch.spectra(stft, stretch.centres(stft, 0, stft.n_frames(stretch.length)))
        return Problem(np.abs(spectra).T * stretch.peak, stft, sr, stretch.length, stretch=stretch)


def posed_by(
    task: Callable[..., Any], signal: Array, sr: int, stft: STFT, rng: np.random.Generator, other: Callable[[], Array]
) -> tuple[Posed, Group | None]:
    """Call any task on a copy of the signal. Also return the sources, if it mixes that with the `other` recording."""
    posed = task(signal.copy(), sr, stft, rng, *([other()] if getattr(task, "takes_another", False) else []))
    return posed if isinstance(posed, Mixed) else (Posed(*posed), None)


def check_default_stft(
    stft: STFT, message: str = "task.preset sets the STFT itself. Leave the stft keys alone, or write a preset file."
) -> None:
    if stft != _DEFAULT_STFT:
        raise InputError(message)


def posed_by_a_tool(spectrogram: Spectrogram, resampled: Array, sr: int, length: int) -> Posed:
    """Pose one channel as `invert` does. `resampled` is the reference at the tool's rate, not at its own `sr`."""
    framing, phase = spectrogram.framing, spectrogram.phase

    def to_reference(waveform: Array) -> Array:
        sound = resample(render.sound(waveform.copy(), framing, len(resampled)), round(framing.rate), sr)[:length]
        return np.pad(sound, (0, length - len(sound)))

    clip = Clip((), spectrogram.values.shape[-1], len(resampled))
    problem = problem_of(spectrogram, clip, observed=None if phase is None else as_our_phase(phase, framing))
    return Posed(problem, view=View(framing.as_solved(resampled), to_reference))
