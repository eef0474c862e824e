"""Long input goes through in pieces. Here they are made small, so that a few seconds have many seams."""

import numpy as np
import pytest
from helpers import convergence

import rephase
from rephase import STFT
from rephase.data.degrade import blurred
from rephase.solvers import segments

SHORT = STFT(256, 64)


@pytest.fixture
def small_pieces(monkeypatch):
    """Segments of 128 frames. Calling it also makes every input a long one."""
    monkeypatch.setattr(segments, "_SEGMENT_BINS", 1)
    return lambda: monkeypatch.setattr(segments, "_LONG_BINS", 0)


@pytest.fixture(scope="module")
def signal(voice):
    return np.concatenate([voice, np.zeros(12000, np.float32), 0.1 * voice[::-1], voice])[:-37]


@pytest.mark.parametrize("settings", [{}, {"center": False}, {"pad_mode": "reflect"}, {"hop_length": 128}], ids=str)
@pytest.mark.parametrize("function", ["griffinlim", "reconstruct"])
def test_iterating_in_pieces_gives_what_the_whole_does(signal, small_pieces, function, settings):
    magnitude = abs(STFT(256, **settings).forward(signal.astype(float)))
    options = {
        "n_iter": 6,
        "length": len(signal),
        **settings,
        **({"random_state": 0} if function == "griffinlim" else {}),
    }
    whole = getattr(rephase, function)(magnitude, **options)
    small_pieces()
    np.testing.assert_allclose(getattr(rephase, function)(magnitude, **options), whole, atol=1e-6)


def test_an_exact_magnitude_loses_nothing_at_the_seams(speakers, small_pieces):
    """One clip's score scatters by 3 dB, with or without seams."""

    def score():
        return np.mean(
            [convergence(x, rephase.reconstruct(abs(SHORT.forward(x)), length=len(x)), SHORT) for x in speakers]
        )

    with pytest.MonkeyPatch.context() as unbroken:
        unbroken.setattr(segments, "_SEGMENT_BINS", 2**30)
        whole = score()
    small_pieces()
    assert score() < whole + 1


@pytest.mark.parametrize("case", ["blurred", "observed", "thinned", "known", "mel", "predicted mel"])
def test_every_route_sounds_as_good_in_pieces(speech, small_pieces, monkeypatch, case):
    stft = STFT(256, 16) if case == "thinned" else SHORT
    spectrum = stft.forward(speech)
    noisy = np.angle(stft.forward(speech + 0.2 * speech[::-1]))
    options = {
        "observed": {"observed": noisy},
        "known": {"observed": np.angle(spectrum), "known": np.arange(129) < 20},
    }.get(case, {})

    def score():
        if "mel" in case:
            mel = rephase.spectrogram(speech, "whisper")
            sound = rephase.invert(mel, "whisper", length=len(speech), exact=None if case == "mel" else False)
        else:
            magnitude = abs(spectrum) if case == "known" else blurred(abs(spectrum), 1, 0.7)
            sound = rephase.reconstruct(magnitude, hop_length=stft.hop_length, length=len(speech), **options)
        return convergence(speech, sound, SHORT)

    with monkeypatch.context() as unbroken:
        unbroken.setattr(segments, "_SEGMENT_BINS", 2**30)
        whole = score()
    small_pieces()
    assert score() < whole + 1.5


def test_a_steady_tone_has_no_click_at_any_seam(small_pieces):
    small_pieces()
    tone = np.cos(0.3 * np.arange(64 * 1000)).astype(np.float32)
    magnitude = abs(SHORT.forward(tone))
    errors = np.linalg.norm(abs(SHORT.forward(rephase.reconstruct(magnitude))) - magnitude, axis=0)
    assert errors[40:-40].max() < 0.01 * np.linalg.norm(magnitude[:, 500])
