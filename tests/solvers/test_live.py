"""A stream's kernels and layers against their equations."""

import numpy as np
import pytest
from helpers import unit

import rephase
from rephase.dsp.mel import filter_bank, sparse_bank
from rephase.networks.conv import features
from rephase.networks.conv.network import ConvNet
from rephase.networks.conv.streamed import StreamedNet
from rephase.solvers.live import kernels

rng = np.random.default_rng(0)


def noise(*shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def test_integration_is_weighted_least_squares():
    vectors, magnitude, phasors = noise(4, 2, 12), rng.random((2, 12)), unit(noise(2, 12))
    roots, eye = np.sqrt(magnitude), np.eye(12)
    weights = np.sqrt(abs(vectors[0, 0]) * roots[0] * roots[1])
    rows, targets = [weights[:, None] * eye], [weights * unit(vectors[0, 0]) * phasors[0]]
    for hop in (1, 2, 3):  # a difference along frequency is the lower bin's phase minus the upper one's
        step = vectors[hop, 1, :-hop]
        weights = np.sqrt(abs(step) * roots[1, :-hop] * roots[1, hop:])
        rows.append(weights[:, None] * (eye[:-hop] - unit(step)[:, None] * eye[hop:]))
        targets.append(np.zeros(12 - hop))
    expected = unit(np.linalg.lstsq(np.vstack(rows), np.concatenate(targets))[0])
    kernels.integrate(vectors.real.copy(), vectors.imag.copy(), magnitude, phasors, 1)
    np.testing.assert_allclose(phasors[1], expected, atol=1e-5)


def test_an_iteration_is_fast_griffin_lim_after_the_decided_frames():
    taps, hop, magnitude, phasors = np.hamming(16), 4, rng.random((5, 9)), unit(noise(5, 9))
    phasors[:, [0, -1]] = 1
    signal, energy = np.zeros((2, 32))
    for t, frame in enumerate(np.fft.irfft(magnitude * phasors)):
        signal[t * hop :][:16] += frame * taps
        energy[t * hop :][:16] += taps**2
    signal /= np.maximum(energy, 0.1)
    spectra, earlier = np.fft.rfft([signal[t * hop :][:16] * taps for t in (2, 3, 4)]), noise(3, 9)
    expected, before, sizes = spectra + 0.5 * (spectra - earlier), np.zeros((2, 16)), np.empty((3, 9))
    kernels.commit(magnitude, phasors, before, taps, hop, np.empty((2, 9), complex))
    kernels.iterate(magnitude[2:], phasors[2:], before, taps, hop, 0.1, 0.5, earlier, sizes)
    np.testing.assert_allclose(sizes * phasors[2:], expected, atol=1e-10)
    np.testing.assert_allclose(earlier, spectra, atol=1e-10)


def test_fitting_the_bands_is_a_richardson_lucy_step():
    bank = filter_bank(16000, 128, 10).astype(float)
    values, levels, is_covered = rng.random((3, 65)), rng.random((3, 10)), bank.any(axis=0)
    expected = (values * ((levels / (values @ bank.T)) @ bank))[:, is_covered] / bank.sum(axis=0)[is_covered]
    kernels.fit_bands(values, levels, np.full(levels.shape, np.inf), *sparse_bank(bank, ~is_covered))
    np.testing.assert_allclose(values[:, is_covered], expected)


@pytest.mark.parametrize("step", [1, 3])
def test_kept_layers_give_what_the_whole_network_does_once_it_sees_far_enough(voice, step):
    stft, trained, size = rephase.STFT(128), ConvNet(16, [[1, 1], [2, 3]], 2), 10
    weights = {name: rng.normal(0, 0.1, each.shape).astype("f4") for name, each in trained.weights().items()}
    network, magnitude = StreamedNet(trained.architecture, weights), abs(stft.forward(voice[4000:5500])).T
    inputs, conditions = features.inputs(magnitude, stft), features.conditions(stft)

    def copies_of(planes):
        return lambda part, out: np.copyto(out, planes[:, part])

    whole = network(magnitude.shape, stft, conditions, copies_of(inputs))[0]
    live = network.live((size, stft.n_bins), stft, conditions)
    for passed in range(0, len(magnitude) - size, step):
        wanted = np.ones((size, -(-stft.n_bins // rephase.dsp.simd.WIDE)), bool)
        given = inputs[:, max(0, passed - 2) : passed + size]
        found = live(copies_of(given), given.shape[1], wanted, passed)[0]
        np.testing.assert_allclose(found[1, :, :step], whole[1, :, passed : passed + step], rtol=1e-4)
