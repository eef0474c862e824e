"""What `auto` decides is logged, and every entry point decides alike."""

import logging
import pickle

import numpy as np
import pytest
import torch

import rephase
from rephase import STFT, Problem
from rephase.data.degrade import blurred
from rephase.networks.predictors import load_models
from rephase.solvers.auto import Auto
from rephase.torch import Invert, Reconstruct

SHORT = STFT(512, 128)


@pytest.fixture
def logged(caplog, monkeypatch):
    """Makes a call, and returns what it logged at INFO."""
    monkeypatch.setattr(logging.getLogger("rephase"), "propagate", True)

    def call(function, *arguments, **options):
        caplog.clear()
        with caplog.at_level(logging.INFO, "rephase"):
            function(*arguments, **options)
        return [record.message for record in caplog.records if record.name == "rephase.auto"]

    return call


@pytest.fixture(scope="module")
def exact(voice):
    return abs(SHORT.forward(voice))


def test_each_item_of_a_batch_gets_a_line_in_order(logged, exact):
    first, second, third = logged(rephase.reconstruct, np.stack([exact, blurred(exact, 1, 0.7), 0 * exact]))
    assert first.startswith("item 0: taken as exact (estimated error 0.")
    assert first.endswith("; the first stage on the loud bins, then 56 iterations of accelerated Griffin-Lim")
    assert second.startswith("item 1: taken as not exact (estimated error")
    assert second.endswith("; the restorer, then no iterations")
    assert third.startswith("item 2: taken as exact (silent)")


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"exact": False, "n_iter": 1}, "not exact (stated by the caller); the restorer, then 1 iteration of"),
        ({"exact": True, "quality": "fast"}, "as exact (stated by the caller); PGHI, then 32 iterations"),
        ({"init": "zero"}, "as exact (not tested, since it starts from init); init, then 56"),
        ({"observed": "true"}, "; the observed phase, then 56"),
        ({"observed": "noisy"}, "; the restorer with the observed phase, then 56 iterations of tethered"),
        ({"observed": "zeros"}, "; the first stage on the loud bins"),
    ],
)
def test_the_plan_names_its_reason_and_its_route(logged, voice, exact, options, expected):
    sounds = {"true": voice, "noisy": voice + 0.05 * voice[::-1], "zeros": 0 * voice}
    phase = {"observed": np.angle(SHORT.forward(sounds[options["observed"]]))} if "observed" in options else {}
    (line,) = logged(rephase.reconstruct, exact, **options | phase)
    assert expected in line


def test_every_entry_point_announces_one_plan(logged, voice, exact):
    mel = rephase.spectrogram(voice, "librosa_mel", sr=16000)
    for function, given in ((rephase.estimate_phase, exact), (Reconstruct(512, hop_length=128, power=1), exact)):
        assert logged(function, torch.from_numpy(given)) == logged(rephase.reconstruct, given)
    (line,) = logged(rephase.invert, mel, "librosa_mel", sr=16000)
    assert line.startswith("taken as exact (log odds -")
    assert line.endswith(
        "; the mel model with noise in the high bands, then 12 iterations of Griffin-Lim on the mel bands"
    )
    assert logged(rephase.mel_to_audio, mel, sr=16000, n_iter=12) == [line]
    assert logged(Invert("librosa_mel", sr=16000), torch.from_numpy(mel)) == [line]
    assert logged(rephase.reconstruct, exact, "pghi") == []


def test_bands_too_narrow_for_noise_get_more_iterations(logged, voice):
    fields = {"sr": 16000, "n_fft": 2048, "n_mels": 320}
    (line,) = logged(rephase.invert, rephase.spectrogram(voice, fields), fields, exact=True)
    assert line.endswith("; the mel model, then 32 iterations of Griffin-Lim on the mel bands")


def test_a_problem_with_its_models_can_be_sent_to_a_worker(exact):
    smooth = blurred(exact, 1, 0.7)
    problem = pickle.loads(pickle.dumps(load_models().attach(Problem(smooth, SHORT))))
    np.testing.assert_array_equal(Auto()(problem), rephase.estimate_phase(smooth))
