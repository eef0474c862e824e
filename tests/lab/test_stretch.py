"""task=stretch: one way on generated signals, and there and back on recordings."""

import numpy as np
import pytest
import soundfile

import rephase
from rephase import InputError
from rephase.data.audio import read_channels
from rephase.data.generated import synthetic

STRETCH = "task=stretch", "task.rate=1.25"


def sounds(job, key="audio"):
    return [read_channels(job.folder / item[key])[0] for item in job.items.values()]


def convergence(job):
    return np.mean([item["scores"]["spectral_convergence"][0] for item in job.items.values()])


def there_and_back(x):
    return rephase.time_stretch(rephase.time_stretch(x, rate=1.25, n_fft=512), rate=0.8, n_fft=512)


@pytest.fixture
def recorded(tmp_path, voice):
    (tmp_path / "in").mkdir()
    soundfile.write(tmp_path / "in/a.wav", np.stack([voice, np.roll(voice, 9)], axis=1), 16000, "FLOAT")
    return "dataset=folder", f"dataset.root={tmp_path / 'in'}"


def test_a_generated_signal_is_scored_against_itself_at_the_new_speed(run):
    job = run(*STRETCH)
    for recording, sound, reference in zip(
        synthetic(count=2, seconds=0.5), sounds(job), sounds(job, "reference"), strict=True
    ):
        np.testing.assert_array_equal(reference[0], recording.source(1.25)[0])
        np.testing.assert_allclose(sound[0], rephase.time_stretch(recording.load()[0], rate=1.25, sr=16000), atol=1e-6)
    assert convergence(job) < -12
    assert convergence(run(*STRETCH, "solver=gla", "dataset.sr=22050", "dataset.max_seconds=0.4")) < -8


def test_a_recording_goes_there_and_back_with_its_channels_together(run, recorded, tmp_path):
    job = run(*STRETCH, *recorded, "channels=keep", "task.n_fft=512", "metrics=[spectral_convergence,consistency]")
    (x, _), (item,) = read_channels(tmp_path / "in/a.wav"), job.items.values()
    np.testing.assert_array_equal(sounds(job, "reference")[0], x)
    np.testing.assert_allclose(sounds(job)[0], there_and_back(x), atol=1e-4)
    assert item["changes"] == ["stretched there and back"]
    assert item["scores"]["consistency"][0] < -10
    assert convergence(run(*STRETCH, *recorded, "solver=mlc")) < -8


def test_a_users_function_and_an_outside_systems_files_score_as_the_same_sound_does(
    run, recorded, write_module, tmp_path
):
    write_module(
        "own_stretch",
        """
        import rephase

        def solve(problem):
            return rephase.time_stretch(problem.stretch.signal, rate=problem.stretch.rate, n_fft=problem.stft.n_fft)
        """,
    )
    for name, dataset in (("recorded", recorded), ("generated", ())):
        ours = run(*STRETCH, *dataset)
        for item, sound in zip(ours.items, sounds(ours), strict=True):
            (path := tmp_path / name / item).parent.mkdir(parents=True, exist_ok=True)
            soundfile.write(path.with_suffix(".wav"), sound.T, 16000, "FLOAT")
        own = run(*STRETCH, *dataset, "solver=pu", "solver._target_=own_stretch.solve")
        outside = run(*STRETCH, *dataset, "solver=files", f"solver.root={tmp_path / name}")
        assert [convergence(own), convergence(outside)] == pytest.approx([convergence(ours)] * 2, abs=0.05)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("task.rate=0", "task.rate must be from"),
        ("stft.n_fft=1024", "Set task.n_fft"),
        ("solver.n_iter=5", "would ignore"),
        ("model=oracle", "no true phase differences"),
    ],
)
def test_what_would_not_count_is_refused(run, recorded, override, message):
    with pytest.raises(InputError, match=message):
        run(*STRETCH, *recorded, override)
