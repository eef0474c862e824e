import numpy as np
import pytest
from helpers import assert_same_phase, invert, mean_quality, unit

import rephase

N, HOP = 64, 16
STFT = rephase.STFT(N, HOP)
WINDOW, BINS = STFT.taps, np.arange(33)


@pytest.fixture
def magnitude():
    return abs(STFT.forward(np.random.default_rng(0).standard_normal(300)))


@pytest.mark.parametrize("units", ["published", "consistent"])
def test_abdelmalek_follows_the_paper(magnitude, units):
    phase, x = np.zeros(magnitude.shape), None
    for t, a in enumerate(magnitude.T):
        if t:
            log = np.log(a * magnitude[:, t - 1])
            ratio = np.pad(log[2:] - log[:-2], 1)
            if units == "published":
                shifted = np.angle(np.fft.rfft(WINDOW * np.pad(x[HOP:], (0, HOP))))
                phase[:, t] = shifted + N / (8 * np.pi**2 * 2.5**2 * 16000**2) * ratio + 2 * np.pi * (BINS + 1) / N
            else:
                variance = STFT.spread / (2 * np.pi)
                phase[:, t] = phase[:, t - 1] + HOP * (N / (8 * np.pi * variance) * ratio + 2 * np.pi * BINS / N)
        x = np.fft.irfft(a * np.exp(1j * phase[:, t]))
        for _ in range(2):
            phase[:, t] = np.angle(np.fft.rfft(WINDOW * x))
            x = np.fft.irfft(a * np.exp(1j * phase[:, t]))
    found = rephase.estimate_phase(magnitude, "abdelmalek", n_iter=3, units=units)
    assert_same_phase(found[:, :8], phase[:, :8], atol=1e-4)  # rounding errors grow from frame to frame


@pytest.mark.parametrize(("method", "look_ahead"), [("rtisi", 0), ("rtisi_la", 3)])
def test_rtisi_follows_the_paper(magnitude, method, look_ahead):
    magnitude, start = magnitude[:, :7], np.random.default_rng(1).uniform(-3, 3, (33, 7))
    synthesis, parts, phasors = WINDOW / 1.5, np.zeros((7, N + 7 * HOP)), np.zeros((33, 7), complex)
    envelope = sum(np.pad((WINDOW * synthesis)[shift:], (0, shift)) for shift in range(0, N, HOP))
    asymmetric = envelope[np.minimum(N - np.arange(N), N - 1)] if look_ahead else WINDOW
    for newest, iteration, age in np.ndindex(7 + look_ahead, 3, look_ahead + 1):
        if 0 <= (t := newest - age) < 7:
            frame = slice(t * HOP, t * HOP + N)
            spectrum = np.fft.rfft(parts.sum(axis=0)[frame] * (WINDOW if age else asymmetric))
            phasors[:, t] = unit(spectrum) if age or iteration else np.exp(1j * start[:, t])
            parts[t, frame] = synthesis * np.fft.irfft(magnitude[:, t] * phasors[:, t])
    assert_same_phase(rephase.estimate_phase(magnitude, method, n_iter=3, init=start), np.angle(phasors))


def test_abdelmalek_gains_until_five_iterations(speakers):
    stft = rephase.STFT(512, 256)
    one, five, twenty = (
        np.mean([rephase.metrics.ser(x, invert(x, stft, "abdelmalek", n_iter=n), 16000) for x in speakers])
        for n in (1, 5, 20)
    )
    assert five > max(16, one + 6)
    assert twenty < five + 1


def test_quality_on_speech(speakers):
    assert mean_quality(speakers, rephase.STFT(512, 128), "rtisi_la") < -22
    assert mean_quality(speakers, rephase.STFT(512, 256), "rtisi") < -18
    assert mean_quality(speakers, rephase.STFT(512, 256), "spsi") < -16
