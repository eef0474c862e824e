"""The kernels of a stretch, against their equations."""

import numpy as np
import pytest

from rephase import STFT
from rephase.dsp.arrays import wrap
from rephase.solvers.stretching import steps_of_turns


@pytest.mark.parametrize("hops", [[8, 9, 8, 8], [30, 31, 30, 30], [10, 16, 22, 28]])
@pytest.mark.parametrize(("n_channels", "n_fft", "win_length"), [(1, 64, 64), (3, 81, 64)])
def test_the_steps_follow_their_equations(hops, n_channels, n_fft, win_length):
    stft, hops = STFT(n_fft, 16, win_length), np.array(hops)
    parts = np.random.default_rng(0).standard_normal((n_channels, 5, stft.n_bins, 2), np.float32)
    X, steps = parts.view(np.complex64)[..., 0], hops[:, None]
    magnitude, time_steps, frequency_steps, gain = steps_of_turns(X, hops, stft)

    centres = 2 * np.pi * np.arange(stft.n_bins) / n_fft
    frequency = centres + wrap(np.angle((X[:, 1:] * X[:, :-1].conj()).sum(0)) - centres * steps) / steps
    rise = np.diff(frequency) / centres[1]
    pulsedness = np.clip((rise + np.r_[rise[:1], rise[:-1]]) / 2, 0, 1)
    slowing = 2 * 16 / (steps + np.r_[steps[:1], steps[:-1]])
    factor = (1 - pulsedness + slowing * pulsedness) / (slowing * (1 - pulsedness) + pulsedness)
    delay = wrap(np.angle((X[:, :-1, :-1] * X[:, :-1, 1:].conj()).sum(0)) - centres[1] * stft.centroid)
    distance = np.pad(abs(delay) * factor * (slowing > 1) / (centres[1] * win_length / 2), ((0, 0), (1, 1)), "edge")

    np.testing.assert_allclose(magnitude, np.linalg.norm(X, axis=0) / np.linalg.norm(X, axis=0).max(), atol=1e-6)
    np.testing.assert_allclose(wrap(time_steps[:-1] - frequency * (16 - steps)), 0, atol=1e-4)
    np.testing.assert_allclose(frequency_steps[:-1, :-1], delay * (factor - 1) * (abs(delay) < 0.95 * np.pi), atol=1e-4)
    nearest = np.minimum(distance[:, :-1], distance[:, 1:])
    np.testing.assert_allclose(gain[:-1], np.interp(nearest, (0.85, 1.1), (1, 0)), atol=1e-4)
