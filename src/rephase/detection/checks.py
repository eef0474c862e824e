"""The estimator as a check on ordinary calls. If an array is misread, it names the call that is right."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from rephase.conventions.preset import Preset, load_preset, names
from rephase.detection.advice import LEAST_FACTOR, Call, advice
from rephase.detection.curves import POWER
from rephase.detection.estimator import Estimate, estimate
from rephase.detection.features import LEAST_FRAMES, LEAST_ROWS, RUN_FRAMES
from rephase.detection.findings import UnreadableError
from rephase.detection.traits import window_width
from rephase.detection.views import busiest_plane, on_curve, patches_of, without_constant_ends
from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT
from rephase.errors import ScaleError, warn

# benchmarks/detection.py counts the false alarms that these give.
_UNLIKELY = math.log(0.02)
_LEAST_SPREADS = 5.0
_LEAST_AGREEMENT = 0.15  # of neighbours, on which side of the median they lie
_PATCHES = 6  # for a second look, if the loudest patch raises a doubt
_is_checking = ContextVar("is_checking", default=True)
_PLAIN = Preset()


def check(
    call: Call, values: Array, stft: STFT, mel_power: float | None, is_hop_assumed: bool, preset: Preset = _PLAIN
) -> None:
    """Warn if `values` (..., frequency, time), which the call takes for magnitudes or for mel bands, do not look so."""
    if values.shape[-2] < LEAST_ROWS or values.shape[-1] < LEAST_FRAMES or preset.seconds or not _is_checking.get():
        return
    values = without_constant_ends(busiest_plane(values))
    if values.shape[1] < LEAST_FRAMES:
        return
    expected = {"scale": -math.log(mel_power or 1)}
    if is_hop_assumed and not mel_power:
        expected["overlap"] = math.log(window_width(stft.taps) / stft.hop_length)
    if call.overrides.keys() & {"gain", "exponent"}:
        del expected["scale"]
    has_end_rows = not mel_power and preset.dropped_rows == "none" and stft.n_fft % 2 == 0
    for count in (1, _PATCHES):
        found = estimate(on_curve(patches_of(values, count), POWER))
        if not _is_doubtful(found, "mel" if mel_power else "linear", has_end_rows, expected):
            return
    if _is_random(values):
        return
    try:
        message = advice(call, is_hop_assumed)
    except UnreadableError as error:
        if error.kind == "standardised":
            raise
        message = str(error)
    warn(message)


@contextmanager
def unchecked() -> Iterator[None]:
    """Within this, `check` does nothing."""
    token = _is_checking.set(False)
    try:
        yield
    finally:
        _is_checking.reset(token)


@contextmanager
def advising(call: Call) -> Iterator[None]:
    """Within this, a refusal of the values says what they look like, if that can be told."""
    try:
        yield
    except ScaleError as error:
        try:
            found = advice(call, otherwise=error.advice)
        except UnreadableError as unreadable:
            found = str(unreadable)
        raise ScaleError(error.symptom, found or error.advice) from None


def _is_random(values: Array) -> bool:
    """Whether neighbours are unrelated along both axes, as in a unit test. No reading makes sound of that."""
    patch = patches_of(values, 1)[0].values[:, : min(RUN_FRAMES, values.shape[1])]
    signs = np.where(patch > np.median(patch), 1, -1)
    return bool(max(np.mean(each[1:] * each[:-1]) for each in (signs, signs.T)) < _LEAST_AGREEMENT)


def _is_doubtful(found: Estimate, kind: str, has_end_rows: bool, expected: dict[str, float]) -> bool:
    kinds = found.choices["kind"]
    if found.is_upright < _UNLIKELY or np.logaddexp(kinds[kind], kinds["other"]) < _UNLIKELY:
        return True
    if kinds["other"] > math.log(0.5):
        return False
    if has_end_rows and found.choices["dropped_rows"]["none"] < _UNLIKELY:
        return True
    return any(
        abs(found.numbers[name][0] - value) > LEAST_FACTOR[name] and found.distance(name, value) > _LEAST_SPREADS
        for name, value in expected.items()
    )


def check_bands(call: Call, preset: Preset, n_bands: int) -> None:
    """Warn if a variant of the named preset has this many bands, and the preset itself has not."""
    if (
        call.overrides.keys() & {"n_mels", "sr", "n_fft"}
        or not isinstance(call.preset, str)
        or preset.n_mels == n_bands
    ):
        return
    for name in names():
        if name.startswith(f"{call.preset}_") and (variant := load_preset(name)).n_mels == n_bands:
            warn(
                f"{call.preset} has {preset.n_mels} bands. These {n_bands} probably come from its model for "
                f"{variant.sr} Hz. If so, call invert(S, {name!r}). If not, pass n_mels={n_bands}."
            )
