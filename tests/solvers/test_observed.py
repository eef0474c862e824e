from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_same_phase, read

import rephase
from rephase import metrics
from rephase.data.generated import scale
from rephase.dsp.sinusoids import find_onsets, regions_of_influence
from rephase.lab.tasks import BandwidthExtension, Denoising
from rephase.pipeline.render import waveforms
from rephase.solvers import registry
from rephase.solvers.given import KeepObserved
from rephase.solvers.observed.flip import narrow_band
from rephase.solvers.observed.riemannian import Objective, Riemannian, noise_level
from rephase.solvers.problem import Group


def objective(phase, observed, fidelity, gamma):
    """Eqs. 11 and 12, on (time, frequency)."""
    return (fidelity * (1 - np.cos(phase - observed))).sum() + (
        gamma[1:, 1:] * (1 - np.cos(np.diff(np.diff(phase, axis=0))))
    ).sum()


def sound(problem, solver):
    solver = registry.create(solver, {}) if isinstance(solver, str) else solver
    return waveforms(solver.solution(Group((problem,))), problem.length)[0]


@pytest.fixture(scope="module")
def noisy(voice):
    return Denoising(snr=0)(voice.astype(float), 16000, rephase.STFT(256, 64), np.random.default_rng(0)).problem


def test_the_riemannian_gradient_matches_finite_differences():
    phase, observed, fidelity, gamma = 6 * np.random.default_rng(0).random((4, 5, 11))
    compiled = Objective(np.exp(1j * observed), fidelity, gamma, np.ones(phase.shape))
    point = compiled.planes(np.exp(1j * phase))
    gradient = np.zeros_like(point[0])
    value, slope = compiled.evaluate(point, gradient)
    nudges = 1e-6 * np.eye(phase.size).reshape(-1, *phase.shape)
    expected = [
        objective(phase + d, observed, fidelity, gamma) - objective(phase - d, observed, fidelity, gamma)
        for d in nudges
    ]
    assert value == pytest.approx(objective(phase, observed, fidelity, gamma))
    np.testing.assert_allclose(compiled.inner(gradient).ravel(), np.divide(expected, 2e-6), atol=1e-5)
    assert slope == pytest.approx((gradient**2).sum())


def test_the_riemannian_objective_never_rises(noisy):
    gamma, observed = Riemannian().regularisation(noisy), noisy.observed.T
    gamma[:, [1, -1]] = 0  # the callback sees the first and last bins made real
    values = []

    class Inner(Riemannian):
        def regularisation(self, problem):
            return gamma

    Inner(n_iter=60, callback=lambda i, phase: values.append(objective(phase.T, observed, noisy.frames, gamma)))(noisy)
    assert np.all(np.diff(values) <= 1e-12)
    assert values[-1] < 0.9 * values[0]


def test_gamma_is_zero_at_onsets_and_region_bounds(noisy):
    gamma, regions = Riemannian(gamma=0.5).regularisation(noisy), regions_of_influence(noisy.frames)
    onsets = find_onsets(noisy.frames, noisy.stft)
    assert onsets.sum() > 1
    assert not gamma[onsets].any()
    np.testing.assert_array_equal(gamma[~onsets, 1:], np.where(np.diff(regions[~onsets]), 0, 0.5 * noise_level(noisy)))


def test_the_noise_level_follows_the_noise_and_not_the_scale(voice):
    def level(signal, snr):
        return noise_level(Denoising(snr)(signal, 16000, rephase.STFT(256, 64), np.random.default_rng(0)).problem)

    assert level(voice, -10) > 2 * level(voice, 0) > 4 * level(voice, 10)
    assert level(1000 * voice, 0) == pytest.approx(level(voice, 0), rel=1e-3)


def test_unwrapping_follows_algorithm_1(noisy):
    phase, frequencies = noisy.observed.copy(), regions_of_influence(noisy.frames).T
    for t in np.flatnonzero(~find_onsets(noisy.frames, noisy.stft)):
        phase[:, t] = phase[:, t - 1] + 2 * np.pi * 64 * frequencies[:, t] / 256
    assert_same_phase(registry.create("pu", {})(noisy), phase)


@pytest.mark.parametrize("instrument", ["clarinet", "piano"])
def test_denoising_has_the_papers_ranking(audio, instrument):
    rows = {
        "wiener": ("noisy", KeepObserved()),
        "ours": ("noisy", "riemannian"),
        "pu": ("oracle_onsets", "pu"),
        "oracle": ("oracle", KeepObserved()),
    }
    signals = [read(path, 1.5)[0] for path in sorted((audio / "instruments" / instrument).iterdir())[::2]]

    def sdr(signal, snr, phase, solver):
        posed = Denoising(snr, phase)(signal, 44100, rephase.STFT(1024, 256), np.random.default_rng(0))
        return metrics.sdr(signal, sound(posed.problem, solver))

    found = {
        name: np.array([np.mean([sdr(x, snr, *row) for x in signals]) for snr in (-10, 0, 10)])
        for name, row in rows.items()
    }
    gains = found["ours"] - found["wiener"]
    assert gains.min() >= 0
    assert gains.mean() > 0.1
    assert found["pu"].mean() < found["wiener"].mean() - 5
    np.testing.assert_allclose(found["oracle"] - found["wiener"], 4, atol=1)


@pytest.fixture(scope="module")
def extension():
    signal, sr = scale()[0].load()
    return signal, BandwidthExtension()(signal, sr, rephase.STFT(512, 64), None).problem


def test_flip_is_equation_15(extension):
    problem = extension[1]
    assert_same_phase(registry.create("flip", {})(problem)[128:], -problem.observed[128::-1])
    as_in_the_code = registry.create("flip", {"skip_edge": True})(problem)
    assert_same_phase(as_in_the_code[128:256], -problem.observed[127::-1])
    with pytest.raises(rephase.InputError, match="Choose one"):
        registry.create("flip", {"skip_edge": True, "repeat_edge": True})


def test_the_scale_has_the_papers_ranking(extension):
    signal, problem = extension
    solvers = {
        "skipped": registry.create("flip", {"skip_edge": True}),
        "repeated": registry.create("flip", {"repeat_edge": True}),
        **{name: name for name in ("flip", "gla", "stftpi", "hosoda")},
    }
    lsd = {name: metrics.lsd(signal, sound(problem, solver), 16000) for name, solver in solvers.items()}
    assert [lsd["skipped"], lsd["repeated"]] == pytest.approx([17.83, 17.83], abs=1)
    assert lsd["hosoda"] <= 3
    assert lsd["hosoda"] < lsd["stftpi"] < lsd["gla"] < 5 < 15 < lsd["flip"]


def test_the_pitch_correction_follows_equations_9_to_12(extension):
    problem = extension[1]
    narrow = narrow_band(problem, "test")
    first, corrected = (registry.create(name, {}).pitch(problem, narrow) * 16000 / 512 for name in ("stftpi", "hosoda"))
    for t in range(20, 200, 17):
        bins = np.rint(np.arange(first[t], 4000, first[t]) * 512 / 16000).astype(int)
        change = np.diff(problem.observed[bins, t]) - np.diff(problem.observed[bins, t - 1])
        choices = (np.mod(change, 2 * np.pi) * 16000 / (2 * np.pi * 64))[:, None] + np.arange(9) * 16000 / 64
        assert corrected[t] == pytest.approx(
            np.median(choices[range(len(choices)), abs(choices - first[t]).argmin(axis=1)]), abs=1e-3
        )
    assert abs(corrected[20:200] - 523.251).max() < 0.01 < abs(first[20:200] - 523.251).mean()


def test_harmonics_advance_and_follow_the_window_as_in_equations_7_and_8(extension):
    problem, stft = extension[1], extension[1].stft
    phase, kappa = registry.create("hosoda", {})(problem), 10 * 523.251 * 512 / 16000
    np.testing.assert_allclose(
        np.exp(1j * np.diff(phase[round(kappa), 20:200])), np.exp(2j * np.pi * kappa * 64 / 512), atol=5e-3
    )
    bins = round(kappa) + np.arange(-6, 7)
    window = np.exp(-2j * np.pi * np.outer(bins - kappa, np.arange(512)) / 512) @ stft.taps
    assert_same_phase(phase[bins, 50] - phase[bins[6], 50], np.angle(window / window[6]), atol=1e-3)


def test_each_of_hosodas_parts_can_be_switched_off(extension):
    problem = extension[1]
    magnitude = problem.magnitude.copy()
    magnitude[round(10 * 523.251 * 512 / 16000)] = 0  # this harmonic no longer stands out
    problem, region = replace(problem, magnitude=magnitude), np.s_[162:173, 20:200]

    def solve(name, **options):
        return registry.create(name, options)(problem)

    np.testing.assert_array_equal(solve("hosoda")[region], solve("flip")[region])
    assert not np.allclose(solve("hosoda", harmonic_discrimination=False)[region], solve("flip")[region])
    np.testing.assert_array_equal(
        solve("hosoda", pitch_correction=False, harmonic_discrimination=False), solve("stftpi")
    )


def test_the_pitch_never_reads_the_upper_band(extension):
    problem, solver = extension[1], registry.create("hosoda", {})
    other = replace(problem, magnitude=np.where(problem.known, problem.magnitude, 7 * problem.magnitude[::-1]))
    first, second = (solver.pitch(each, narrow_band(each, "test")) for each in (problem, other))
    np.testing.assert_allclose(first, second, rtol=1e-4)
