"""`textbook=True` against the published algorithms in plain NumPy, on a sound that the default treats specially."""

import heapq

import numpy as np
import pghipy
import pytest
from helpers import convergence

import rephase
from rephase.solvers import registry

STFT = rephase.STFT(64, 16)
NOISE = np.random.default_rng(0).standard_normal(800)


@pytest.fixture
def with_offset():
    return STFT.forward(NOISE + 2)


def published_pghi(magnitude, tolerance, phase, known):
    log, ratio, bins = np.log(magnitude), 16 * 64 / STFT.spread, np.arange(33)[:, None]
    by_time = ratio * np.gradient(log, axis=0) * (bins % 32 > 0) + 2 * np.pi * 16 * bins / 64
    by_frequency = -np.gradient(log, axis=1) / ratio - np.pi
    is_loud = magnitude > tolerance * magnitude.max()
    left, heap = set(zip(*np.nonzero(is_loud & ~known), strict=True)), []
    for at in zip(*np.nonzero(is_loud & known), strict=True):
        heapq.heappush(heap, (-magnitude[at], at))
    while left:
        if not heap:
            left.remove(at := max(left, key=lambda at: magnitude[at]))
            phase[at], heap = 0, [(-magnitude[at], at)]
        k, t = at = heapq.heappop(heap)[1]
        for to in {(k, t + 1), (k, t - 1), (k + 1, t), (k - 1, t)} & left:
            slopes = (to[1] - t) * by_time + (to[0] - k) * by_frequency
            phase[to] = phase[at] + (slopes[at] + slopes[to]) / 2
            left.remove(to)
            heapq.heappush(heap, (-magnitude[to], to))
    return phase, is_loud


@pytest.mark.parametrize(("tolerance", "n_known"), [(1e-6, 0), (0.05, 0), (0.05, 4)])
def test_pghi(with_offset, tolerance, n_known):
    magnitude, true = abs(with_offset), np.angle(with_offset)
    known = np.broadcast_to(np.arange(33)[:, None] < n_known, true.shape)
    options = {"observed": true, "known": known} if n_known else {}
    found, other = (
        np.exp(1j * rephase.estimate_phase(magnitude, "pghi", textbook=True, tolerance=tolerance, seed=seed, **options))
        for seed in (0, 1)
    )
    expected, is_loud = published_pghi(magnitude, tolerance, true.copy(), known)
    np.testing.assert_allclose(found[is_loud], np.exp(1j * expected[is_loud]), atol=1e-6)
    assert np.array_equal(found != other, ~is_loud & ~known)


def test_pghi_is_as_good_as_another_implementation(speech):
    stft = rephase.STFT(512, 128)
    magnitude = abs(stft.forward(speech))
    phase = pghipy.pghi(magnitude.T.astype(np.float64), 512, 128, gamma=0.25645 * 512**2).T
    theirs = stft.inverse(magnitude * np.exp(1j * phase), len(speech))
    ours = rephase.reconstruct(magnitude, "pghi", textbook=True, length=len(speech))
    assert convergence(speech, ours, stft) == pytest.approx(convergence(speech, theirs, stft), abs=1.5)


@pytest.mark.parametrize("init", ["zero", "random"])
def test_griffin_lim(with_offset, init):
    magnitude = abs(with_offset)

    def phase(n_iter, textbook=True):
        return rephase.estimate_phase(magnitude, "gla", n_iter=n_iter, init=init, textbook=textbook, length=800)

    start = phase(0)
    assert not start.any() if init == "zero" else abs(np.exp(2j * start[:2]).mean(axis=1)).max() < 0.3
    expected = np.exp(1j * start)
    for _ in range(5):
        expected = np.exp(1j * np.angle(STFT.forward(STFT.inverse(magnitude * expected, 800))))
    np.testing.assert_allclose(np.exp(1j * phase(5)), expected, atol=1e-6)
    assert abs(np.exp(1j * phase(5, textbook=False)) - expected).max() > 1


@pytest.mark.parametrize("method", ["fgla", "agla", "admm", "raar", "difference_map", "legla"])
def test_a_projection_starts_from_what_it_is_told(with_offset, method):
    named, given = (
        rephase.estimate_phase(abs(with_offset), method, n_iter=2, init=init, textbook=True)
        for init in ("zero", np.zeros(with_offset.shape))
    )
    np.testing.assert_array_equal(named, given)


def test_it_holds_for_a_method_that_init_names(with_offset):
    start = rephase.estimate_phase(abs(with_offset), "gla", n_iter=0, init="pghi", textbook=True)
    np.testing.assert_allclose(start, rephase.estimate_phase(abs(with_offset), "pghi", textbook=True), atol=1e-9)


@pytest.mark.parametrize("method", ["ls", "wls", "avg", "mln", "mlc", "ml_ifpd"])
def test_a_second_stage_leaves_the_first_bin_free(with_offset, method):
    held, free = (rephase.estimate_phase(abs(with_offset), method, textbook=each)[0] for each in (False, True))
    assert abs(np.sin(held)).max() < 1e-6 and abs(np.sin(free)).max() > 0.01


@pytest.mark.parametrize("method", ["gla", "admm", "pghi", "ls", "wls", "mln", "ml_ifpd"])
def test_it_is_a_flag(method):
    with pytest.raises(rephase.InputError, match="textbook"):
        registry.create(method, {"textbook": "no"})
