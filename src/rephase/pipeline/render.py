"""From a solution to samples: the inverse STFT, without the tool's padding, pre-emphasis and scale."""

from collections.abc import Callable, Iterable, Sequence
from threading import Lock

import numpy as np

from rephase.conventions.framing import Framing
from rephase.conventions.preset import Preset
from rephase.dsp.arrays import Array
from rephase.dsp.threads import in_parallel, limit_threads, thread_count
from rephase.pipeline.check import check_level
from rephase.pipeline.describe import Convention
from rephase.solvers.base import Solution

_SAMPLES_PER_BLOCK = 2**18
_HEADROOM = 0.9  # the peak of a sound whose level the tool discarded


class Deemphasis:
    """Undoes a tool's pre-emphasis and `full_scale` on successive samples, in place."""

    def __init__(self, preset: Preset) -> None:
        self._preset, self._state = preset, np.zeros(1)

    def __call__(self, samples: Array) -> Array:
        if coefficient := self._preset.preemphasis:
            from scipy.signal import lfilter

            for start in range(0, len(samples), _SAMPLES_PER_BLOCK):
                block = samples[start : start + _SAMPLES_PER_BLOCK]
                block[:], self._state = lfilter([1], [1, -coefficient], block, zi=self._state)
        if self._preset.full_scale != 1:
            samples /= self._preset.full_scale
        return samples


def waveforms(solution: Solution, length: int) -> Array:
    """Return the inverse STFT (problems, samples) of a solution, which this uses up."""
    solution, problem = solution.with_magnitude(), solution.problems[0]
    signals = problem.stft.synthesise_blocks(solution.blocks, problem.magnitude.shape[1], length)
    signals *= solution.scale
    return signals


def sound(waveform: Array, framing: Framing, length: int) -> Array:
    """Undo `Framing.as_solved`, and return `length` samples. It may overwrite `waveform`."""
    samples = waveform[framing.solved_lead :][:length]
    return Deemphasis(framing.preset)(np.pad(samples, (0, length - len(samples))) if len(samples) < length else samples)


def at_level(samples: Array, convention: Convention) -> Array:
    """Normalise the sound in place if the tool discarded its level, and else check that level."""
    preset = convention.preset
    if preset.relative_to_peak and not preset.peak:
        samples *= _HEADROOM / (max(samples.max(), -samples.min()) or 1)
    elif preset.compression != "none":
        check_level(max(samples.max(), -samples.min()), convention)
    return samples


def stacked(
    calls: Iterable[Callable[[], Sequence[Array]]],
    leading: tuple[int, ...],
    in_turn: bool = False,
    size: int | None = None,
    places: Sequence[Sequence[tuple[int, ...]]] | None = None,
) -> Array:
    """Make the calls, and stack their results under these leading axes. Zeros fill the last axis to `size`.

    Each call returns the items at its `places`, by default the next one alone. If there are enough calls, each thread
    takes whole ones. `calls` is always read in order, so it may draw random numbers. `in_turn` also makes them so.
    """
    queue, lock = enumerate(calls), Lock()
    if not leading:
        (result,) = next(queue)[1]()
        missing = size - result.shape[-1] if size else 0
        return np.pad(result, [(0, 0)] * (result.ndim - 1) + [(0, missing)]) if missing else result
    places = places or [[place] for place in np.ndindex(leading)]
    whole: Array | None = None
    failed = False

    def work(*_: int) -> None:
        nonlocal whole, failed
        try:
            while not failed:
                with lock:
                    index, solve = next(queue, (0, None))
                if solve is None:
                    return
                results = solve()
                with lock:
                    if whole is None:
                        *inner, own_size = results[0].shape
                        whole = np.zeros((*leading, *inner, size or own_size), results[0].dtype)
                for place, result in zip(places[index], results, strict=True):
                    whole[place][..., : result.shape[-1]] = result
        except BaseException:
            failed = True
            raise

    def work_alone(*_: int) -> None:
        with limit_threads(1):
            work()

    if in_turn or len(places) < thread_count():
        work()
    else:
        in_parallel(work_alone, len(places))
    assert whole is not None
    return whole
