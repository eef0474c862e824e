import heapq
import itertools

import numpy as np
import pghipy
import pytest
from helpers import assert_same_phase, convergence, mean_quality

import rephase

STFT = rephase.STFT(64, 16)
BINS = np.arange(33)[:, None]
RATIO = 16 * 64 / STFT.spread


@pytest.fixture
def magnitude():
    values = abs(STFT.forward(np.random.default_rng(0).standard_normal(400)))
    return values / values.max()


def integrate(magnitude, by_time, by_frequency, phase, seeds):
    """Heap integration, with magnitudes rounded to 16 levels an octave and the newest of equals first."""
    levels, order = magnitude.astype(np.float32).view(np.int32) >> 19, itertools.count()
    heap, done = [(-levels[at], -next(order), at) for at in seeds], set(seeds)
    heapq.heapify(heap)
    while heap:
        k, t = heapq.heappop(heap)[2]
        phase[k, t] = phase[k, t] if k else np.pi * np.rint(phase[k, t] / np.pi)
        steps = {
            (k, t + 1): by_time[k, t],
            (k, t - 1): -by_time[k, t - 1],
            (k + 1, t): -by_frequency[k, t],
            (k - 1, t): by_frequency[k - 1, t],
        }
        for at, step in steps.items():
            if 0 <= at[0] < phase.shape[0] and 0 <= at[1] < phase.shape[1] and at not in done:
                phase[at] = phase[k, t] + step
                done.add(at)
                heapq.heappush(heap, (-levels[at], -next(order), at))


def steps_of(log, time_slope):
    by_time = RATIO * np.pad(log[2:] - log[:-2], ((1, 1), (0, 0))) / 2
    by_frequency = time_slope / RATIO + np.pi
    return (by_time + np.roll(by_time, -1, 1)) / 2 + 2 * np.pi * 16 * BINS / 64, (
        by_frequency + np.roll(by_frequency, -1, 0)
    ) / 2


def test_pghi_is_heap_integration(magnitude):
    log, phase = np.log(magnitude), np.zeros(magnitude.shape)
    integrate(
        magnitude,
        *steps_of(log, np.gradient(log, axis=1)),
        phase,
        [np.unravel_index(log.argmax(), log.shape)],
    )
    assert_same_phase(rephase.estimate_phase(magnitude, "pghi"), phase, atol=1e-3)


@pytest.mark.parametrize("look_ahead", [0, 1])
def test_rtpghi_integrates_two_frames_at_a_time(magnitude, look_ahead):
    log, phase = np.log(magnitude), np.zeros(magnitude.shape)
    slope = np.gradient(log, axis=1) if look_ahead else np.diff(log, prepend=log[:, :1])
    slope[:, 2:] += 0 if look_ahead else np.diff(log, 2) / 2
    by_time, by_frequency = steps_of(log, slope)
    for t in range(magnitude.shape[1]):
        pair, peak = (
            np.s_[:, max(0, t - 1) : t + 1],
            magnitude[:, max(0, t - 2 + look_ahead) : t + 1 + look_ahead].max(),
        )
        seeds = [(k, 0) for k in range(33)] if t else [(log[:, 0].argmax(), 0)]
        integrate(magnitude[pair] / peak, by_time[pair], by_frequency[pair], phase[pair], seeds)
    assert_same_phase(rephase.estimate_phase(magnitude, "rtpghi", look_ahead=look_ahead), phase, atol=1e-3)


def test_spsi_locks_each_slope_to_its_peak(magnitude):
    magnitude[[0, -1]] = 0
    centred, expected = np.zeros(33), np.zeros(magnitude.shape)
    for t, a in enumerate(magnitude.T):
        before = centred.copy()
        for j in [j for j in range(1, 32) if a[j - 1] < a[j] >= a[j + 1]]:
            low = next(k for k in range(j, -1, -1) if k == 0 or a[k - 1] > a[k])
            high = next(k for k in range(j, 33) if k == 32 or a[k + 1] > a[k])
            p = (a[j - 1] - a[j + 1]) / (2 * (a[j - 1] - 2 * a[j] + a[j + 1]))
            centred[low : high + 1] = before[j] + 16 * 2 * np.pi * (j + p) / 64
        expected[:, t] = centred - np.pi * np.arange(33)
    assert_same_phase(rephase.estimate_phase(magnitude, "spsi"), expected)


@pytest.mark.parametrize("stft", [rephase.STFT(512, 128), rephase.STFT(2048, 512)], ids=["512", "2048"])
def test_pghi_is_as_good_as_pghipy(speakers, stft):
    theirs = []
    for signal in speakers:
        magnitude = abs(stft.forward(signal.astype(float)))
        phase = pghipy.pghi(magnitude.T, stft.n_fft, stft.hop_length, gamma=0.25645 * stft.n_fft**2).T
        theirs.append(convergence(signal, stft.inverse(magnitude * np.exp(1j * phase), len(signal)), stft))
    assert mean_quality(speakers, stft, "pghi") < np.mean(theirs) + 0.5 < -19


def test_real_time_pghi_is_near_pghi(speakers):
    stft = rephase.STFT(512, 128)
    whole, ahead, behind = (
        mean_quality(speakers, stft, *m[:1], **m[1])
        for m in [("pghi", {}), ("rtpghi", {}), ("rtpghi", {"look_ahead": 0})]
    )
    assert ahead < whole + 3
    assert ahead < behind < -17


@pytest.mark.parametrize("method", ["pghi", "ml_confidence"])
def test_a_long_input_taken_in_pieces_has_no_seams(speech, method, monkeypatch):
    stft = rephase.STFT(512, 128)
    whole = mean_quality([speech], stft, method)
    monkeypatch.setattr("rephase.solvers.segments._SEGMENT_BINS", 40_000)
    in_pieces = mean_quality([speech], stft, method)
    assert in_pieces != whole
    assert in_pieces < whole + 1
