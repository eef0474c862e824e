"""The second stage against the equations of Thien et al. 2023 in plain NumPy."""

import numpy as np
import pytest
from helpers import assert_same_phase, convergence, keywords, unit

import rephase
from rephase.dsp.arrays import wrap
from rephase.dsp.differences import map_arrays
from rephase.solvers.second_stage import confidence

SIX = ("ls", "wls", "avg", "mln", "mlc", "ml_ifpd")


@pytest.fixture(params=[(17, 24), (33, 9)], ids=["long", "tall"])
def noisy(request):
    """A magnitude, and differences with errors of 0.5 rad."""
    rng = np.random.default_rng(0)
    spectrum = rng.uniform(0.3, 1, request.param) * np.exp(1j * rng.uniform(-np.pi, np.pi, request.param))
    true = rephase.phase_differences(spectrum, hops=range(1, 7))
    time, *frequency = (
        wrap(each + 0.5 * rng.standard_normal(each.shape)) for each in (true.time, *true.frequency.values())
    )
    return abs(spectrum), rephase.PhaseDifferences(time, dict(enumerate(frequency, start=1)))


def first_frame(magnitude, differences):
    phase = np.zeros(magnitude.shape)
    phase[1:, 0] = -np.cumsum(differences.frequency[1][:, 0])
    return phase


@pytest.mark.parametrize(("method", "options", "power"), [("ls", {}, 0), ("wls", {}, 10), ("wls", {"power": 2}, 2)])
def test_least_squares(noisy, method, options, power):
    magnitude, d = noisy
    phase, matrix = first_frame(*noisy), -np.diff(np.eye(len(magnitude)), axis=0)
    for t in range(1, phase.shape[1]):
        predicted = wrap(phase[:, t - 1]) + d.time[:, t - 1]
        delay = matrix @ predicted + wrap(d.frequency[1][:, t] - matrix @ predicted)
        w_v, w_u = np.diag(magnitude[:, t - 1] ** power), np.diag(magnitude[:-1, t] ** power)
        phase[:, t] = np.linalg.solve(w_v + matrix.T @ w_u @ matrix, w_v @ predicted + matrix.T @ w_u @ delay)
    assert_same_phase(rephase.estimate_phase(magnitude, method, differences=d, **options), phase)


def test_circular_average(noisy):
    (a, d), phase = noisy, first_frame(*noisy)
    v, u = d.time, d.frequency[1]
    for t in range(1, a.shape[1]):
        for k in range(len(a)):
            total = a[k, t - 1] * np.exp(1j * (phase[k, t - 1] + v[k, t - 1]))
            if k > 0:
                total += a[k - 1, t] * np.exp(1j * (phase[k - 1, t] - u[k - 1, t]))
            if k + 1 < len(a):
                weight = min(a[k + 1, t - 1], a[k + 1, t])
                total += weight * np.exp(1j * (phase[k + 1, t - 1] + v[k + 1, t - 1] + u[k, t]))
            phase[k, t] = np.angle(total)
    assert_same_phase(rephase.estimate_phase(a, "avg", differences=d), phase)


def neighbours(phase, d, weights, k, t, sees_next):
    """C + jS of eq. 23. weights[0] is that of the IF, and weights[i] that of hop i."""
    total = weights[0][k, t - 1] * np.exp(1j * (phase[k, t - 1] + d.time[k, t - 1])) if t else 0
    if sees_next and t + 1 < phase.shape[1]:
        total += weights[0][k, t] * np.exp(1j * (phase[k, t + 1] - d.time[k, t]))
    for i in range(1, len(weights)):
        if k + i < len(phase):
            total += weights[i][k, t] * np.exp(1j * (phase[k + i, t] + d.frequency[i][k, t]))
        if k >= i:
            total += weights[i][k - i, t] * np.exp(1j * (phase[k - i, t] - d.frequency[i][k - i, t]))
    return total


@pytest.mark.parametrize(("method", "alphas"), [("mlc", [1]), ("ml_ifpd", [1, 0.4, 0.3, 0.2, 0.1, 0.1])])
def test_coordinate_descent_keeps_the_papers_order(noisy, method, alphas):
    (a, d), phase = noisy, first_frame(*noisy)
    for t in range(1, a.shape[1]):
        phase[:, t] = phase[:, t - 1] + d.time[:, t - 1]
        for _, k in np.ndindex(5, len(a)):
            phase[k, t] = np.angle(neighbours(phase, d, [a, *(alpha * a for alpha in alphas)], k, t, False))
    for _, t, k in np.ndindex(25, *a.T.shape):
        phase[k, t] = np.angle(neighbours(phase, d, [a, a], k, t, True))
    assert_same_phase(rephase.estimate_phase(a, method, differences=d), phase)


def test_confidence_weights_each_edge(noisy):
    (a, d), rng = noisy, np.random.default_rng(1)
    confidences = [rng.random(each.shape) for each in (d.time, *d.frequency.values())]
    d = rephase.PhaseDifferences(d.time, d.frequency, confidences[0], dict(enumerate(confidences[1:], start=1)))
    means = [np.sqrt(a[:, 1:] * a[:, :-1]), *(np.sqrt(a[i:] * a[:-i]) for i in range(1, 5))]
    weights, start = (
        [c * mean for c, mean in zip(confidences, means, strict=False)],
        rng.uniform(-3, 3, a.shape),
    )
    phase = start.copy()
    for _, t, k in np.ndindex(10, *a.T.shape):
        old = np.exp(1j * phase[k, t])
        phase[k, t] = np.angle(old + 1.5 * (unit(neighbours(phase, d, weights, k, t, True)) - old))
    found = rephase.estimate_phase(a, "ml_confidence", differences=d, init=start, n_iter=10, relaxation=1.5)
    assert_same_phase(found, phase)


def test_a_prior_is_one_more_term_of_each_update(noisy):
    (a, d), rng = noisy, np.random.default_rng(1)
    weights = [np.sqrt(a[:, 1:] * a[:, :-1]), *(np.sqrt(a[i:] * a[:-i]) for i in range(1, 5))]
    prior, start = rng.standard_normal(a.shape) + 1j * rng.standard_normal(a.shape), rng.uniform(-3, 3, a.shape)
    phase, pull = start.copy(), confidence._PRIOR_WEIGHT * a * prior
    for _, t, k in np.ndindex(5, *a.T.shape):
        phase[k, t] = np.angle(neighbours(phase, d, weights, k, t, True) + pull[k, t])
    problem = rephase.Problem(a, rephase.STFT(2 * len(a) - 2), first_stage=d)
    found = confidence.MLConfidence(init=start, n_iter=5, relaxation=1).descend(problem, prior.T)
    assert_same_phase(np.angle(found).T, phase)


def test_newton_is_damped_by_the_smallest_eigenvalue(noisy):
    # A nearly singular Hessian magnifies rounding errors, and they would compound over many frames.
    a, d = noisy[0][:, :4], map_arrays(noisy[1], lambda array, hop: array[:, : 4 - (hop == 0)])
    phase, eigenvalues = first_frame(a, d), []

    def step(t, sees_next):
        product = np.exp(1j * phase[:, t]) * np.conj(
            [neighbours(phase, d, [a, a], k, t, sees_next) for k in range(len(a))]
        )
        beside = -a[:-1, t] * np.cos(phase[:-1, t] - phase[1:, t] - d.frequency[1][:, t])
        hessian = np.diag(product.real) + np.diag(beside, 1) + np.diag(beside, -1)
        eigenvalues.append(np.linalg.eigvalsh(hessian)[0])
        phase[:, t] -= np.linalg.solve(hessian - 2.4 * min(eigenvalues[-1], 0) * np.eye(len(a)), product.imag)

    for t in range(1, a.shape[1]):
        phase[:, t] = phase[:, t - 1] + d.time[:, t - 1]
        for _ in range(10):
            step(t, False)
    for _, t in np.ndindex(20, a.shape[1]):
        step(t, True)
    assert min(eigenvalues) < 0 < max(eigenvalues)
    assert_same_phase(rephase.estimate_phase(a, "mln", differences=d), phase, atol=1e-5)


@pytest.mark.parametrize("method", [*SIX, "ml_confidence"])
@pytest.mark.parametrize("change", ["none", "offset", "gap"])
def test_true_differences_give_the_true_phase(speech, method, change):
    stft, signal = rephase.STFT(512, 64, window="hamming"), speech[16000:40000] - 0.03 * (change == "offset")
    signal[9000:11000] *= change != "gap"
    spectrum = stft.forward(signal)
    options = {"differences": rephase.phase_differences(spectrum, range(1, 7)), **keywords(stft)}
    estimate = rephase.reconstruct(abs(spectrum), method, length=len(signal), **options)
    assert convergence(signal, estimate, stft) < -50
    for part in (
        slice(0, 9000),
        slice(11000, None),
    ):  # nothing ties the two sides of digital silence together
        assert min(np.linalg.norm(signal[part] - sign * estimate[part]) for sign in (1, -1)) < 0.01 * np.linalg.norm(
            signal
        )


def test_refuses_differences_that_do_not_fit(noisy):
    magnitude, d = noisy
    with pytest.raises(rephase.InputError, match=r"differences\.time has the shape"):
        rephase.reconstruct(magnitude[:, 1:], "mlc", differences=d)
    with pytest.raises(rephase.InputError, match="hop 1"):
        rephase.reconstruct(magnitude, "mlc", differences=rephase.PhaseDifferences(d.time, {2: d.frequency[2]}))
    with pytest.raises(rephase.InputError, match="would ignore"):
        rephase.reconstruct(magnitude, "gla", differences=d)
