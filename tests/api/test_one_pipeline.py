"""Every way in gives the same samples, and takes every argument."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import soundfile
import torch
from helpers import ONE_SOURCE, convergence, given_phase, rephase_cli
from PIL import Image

import rephase
from rephase import STFT, InputError, metrics
from rephase.cli.invert import main, parsed_option
from rephase.data.degrade import blurred, blurred_mel
from rephase.torch import Invert, Reconstruct

pytestmark = pytest.mark.filterwarnings("error::rephase.InputWarning")
SHORT = STFT(512, 128)
BANDS = {"sr": 16000, "n_fft": 512, "hop_length": 128, "n_mels": 64}


@pytest.fixture
def command(tmp_path):
    """Runs `rephase invert` on an array or a file, and returns the sound (..., samples) and its rate."""

    def run(source, *flags):
        if isinstance(source, np.ndarray):
            np.save(tmp_path / "given.npy", source)
            source = tmp_path / "given.npy"
        main([*map(str, (source, tmp_path / "out.wav", *flags)), "--overwrite"])
        sound, rate = soundfile.read(tmp_path / "out.wav", dtype="float32")
        return sound.T, rate

    return run


@pytest.fixture(scope="module")
def noisy(voice):
    return voice + np.roll(voice[::-1], 3000) / 4


def snr(signal, estimate):
    return 10 * np.log10(np.sum(signal**2) / np.sum((signal - estimate) ** 2))


def assert_all_equal(first, *others):
    assert first.std() > 0.01
    for other in others:
        np.testing.assert_array_equal(np.asarray(other), first)


@pytest.mark.parametrize("kind", ["exact", "blurred", "stereo", "unrelated", "complex", "reflected", "uncentred"])
def test_every_way_in_gives_a_magnitude_the_same_samples(command, voice, kind):
    settings = {"reflected": {"pad_mode": "reflect"}, "uncentred": {"center": False}}.get(kind, {})
    others = {"stereo": [0.6 * voice + 0.25 * np.roll(voice, 777)], "unrelated": [voice[::-1], np.roll(voice, 5000)]}
    X = STFT(512, 128, **settings).forward(np.stack([voice, *others[kind]]) if kind in others else voice)
    S = X if kind == "complex" else blurred(abs(X), 1, 0.7) if kind == "blurred" else abs(X)
    options = [word for name, value in settings.items() for word in ("--option", f"{name}={value}")]
    window = {"window_fn": lambda _: torch.from_numpy(SHORT.taps)}
    assert_all_equal(
        rephase.reconstruct(S, **settings),
        rephase.invert(S, "librosa", **settings),
        rephase.invert(S.swapaxes(-1, -2), {"time_first": True}, **settings),
        Reconstruct(512, hop_length=128, power=1, **window, **{"pad_mode": "constant"} | settings)(torch.tensor(S)),
        Invert("librosa", **settings)(torch.tensor(S)),
        command(S, "--sr", 16000, *options)[0],
        command(S, "--preset", "librosa", *options)[0],
    )


@pytest.mark.parametrize("blur", [0, 1])
def test_every_way_in_gives_a_mel_the_same_samples(command, voice, blur):
    M = blurred_mel(rephase.spectrogram(voice, "librosa_mel", **BANDS), blur)
    sizes = "--sr", 16000, "--n-fft", 512, "--hop-length", 128
    assert_all_equal(
        rephase.invert(M, "librosa_mel", **BANDS),
        rephase.mel_to_audio(M, n_iter=12, **BANDS),
        Invert("librosa_mel", **BANDS)(torch.tensor(M)),
        command(M, "--mel", "--scale", "power", *sizes)[0],
        command(M, "--preset", "librosa_mel", *sizes)[0],
    )


@pytest.mark.parametrize(
    ("preset", "task"), [("librosa", "task=retrieval"), ("speecht5", "task=mel task.preset=speecht5")]
)
def test_a_job_gives_the_librarys_samples(tmp_path, voice, preset, task):
    (tmp_path / "in").mkdir()
    soundfile.write(tmp_path / "in/a.wav", voice, 16000, subtype="FLOAT")
    data = "dataset=folder", f"dataset.root={tmp_path / 'in'}", "metrics=[ser]"
    rephase_cli("run", *data, *task.split(), "logger=none", "workers=1", "report=false", f"output_dir={tmp_path}/out")
    array = abs(SHORT.forward(voice)) if preset == "librosa" else rephase.spectrogram(voice, preset)
    (saved,) = (tmp_path / "out/audio").glob("*.wav")
    assert_all_equal(rephase.invert(array, preset, length=len(voice)), soundfile.read(saved, dtype="float32")[0])


def test_a_stream_is_the_same_by_its_stft_and_by_its_preset(voice):
    S = abs(SHORT.forward(voice))
    streams = rephase.Stream(SHORT), rephase.Stream(SHORT, "auto"), rephase.Stream("librosa", n_fft=512)
    assert_all_equal(*(np.concatenate([stream.push(S), stream.flush()]) for stream in streams))


def test_the_logarithm_of_zero_is_silence_everywhere(command, voice):
    S = abs(SHORT.forward(voice)) * (np.arange(257) < 200)[:, None]
    with np.errstate(divide="ignore"):
        logarithm = np.log(S)
    stream, plain = rephase.Stream("librosa", "rtpghi", n_fft=512, compression="log"), {"method": "rtpghi"}
    whole = rephase.invert(logarithm, "librosa", compression="log", **plain)
    assert_all_equal(
        rephase.reconstruct(np.exp(logarithm), **plain),
        whole,
        command(logarithm, "--sr", 16000, "--scale", "log", "--method", "rtpghi")[0],
    )
    np.testing.assert_allclose(np.concatenate([stream.push(logarithm), stream.flush()]), whole, atol=1e-4)


@pytest.mark.parametrize("preset", ["librosa", "scipy_stft", "scipy_shorttimefft"])
def test_a_tools_padding_of_zeros_is_known_to_the_solver(speakers, preset):
    stft, cuts = STFT(512, 256), [signal[16000:32077] for signal in speakers]
    sizes, plain, scores = {"n_fft": 512, "hop_length": 256}, [], []
    for x in cuts:
        plain.append(convergence(x, rephase.reconstruct(abs(stft.forward(x)), length=len(x), **sizes), stft))
        found = rephase.invert(rephase.spectrogram(x, preset, **sizes), preset, length=len(x), **sizes)
        scores.append(convergence(x, found, stft))
    assert np.mean(scores) < np.mean(plain) + 1 < -36


def scipys_short_time_fft(x):
    return scipy.signal.ShortTimeFFT(scipy.signal.get_window("hann", 400), 100, 16000, mfft=512).stft(x)


def torchs_stft(x):
    return torch.stft(torch.tensor(x), 512, 100, 400, torch.hann_window(400), return_complex=True).numpy()


def two_sided(x):
    sizes = {"nperseg": 400, "noverlap": 300, "nfft": 512, "boundary": None, "padded": False}
    return np.fft.fftshift(scipy.signal.stft(x, return_onesided=False, **sizes)[2], 0) * 200


def scipys_spectrogram(x):
    return scipy.signal.spectrogram(x, 16000, "hann", 400, 300, 512, mode="complex", detrend=False)[2]


COMPLEX = [
    (lambda x: STFT(512, 100, 400).forward(x), "librosa", {}),
    (lambda x: STFT(512, 100, 400).forward(x), "hifigan", {"n_mels": None, "compression": "none", "center": True}),
    (torchs_stft, "torchaudio", {}),
    (lambda x: scipy.signal.stft(x, nperseg=400, noverlap=300, nfft=512)[2], "scipy_stft", {}),
    (scipys_short_time_fft, "scipy_shorttimefft", {}),
    (scipys_spectrogram, "scipy_spectrogram", {"sr": 16000, "window": "hann", "remove_mean": False}),
    (two_sided, "matlab", {}),
]


@pytest.mark.parametrize(("make", "preset", "fields"), COMPLEX, ids=[case[1] for case in COMPLEX])
def test_a_tools_complex_array_gives_the_original_waveform(voice, make, preset, fields):
    sizes = {"n_fft": 512, "win_length": 400, "hop_length": 100} | (
        {"pad_mode": "constant"} if fields.get("center") else {}
    )
    found = rephase.invert(make(voice), preset, length=len(voice), **sizes, **fields)
    assert snr(voice[500:-500], found[500:-500]) > 60


def test_a_phase_and_its_differences_are_the_tools_own(voice):
    X, sizes = scipys_short_time_fft(voice), {"n_fft": 512, "win_length": 400, "hop_length": 100, "length": len(voice)}
    for given in ({"observed": np.angle(X)}, {"init": np.angle(X)}, {"observed": np.angle(X), "known": abs(X) > -1}):
        assert snr(voice, rephase.invert(abs(X), "scipy_shorttimefft", **sizes, **given)) > 60
    differences = rephase.phase_differences(X)
    found = rephase.invert(abs(X), "scipy_shorttimefft", method="wls", differences=differences, **sizes)
    assert convergence(voice, found, SHORT) < -40


def test_a_complex_array_is_a_magnitude_with_its_observed_phase(voice, noisy):
    X = (abs(SHORT.forward(voice)) * np.exp(1j * np.angle(SHORT.forward(noisy)))).astype(np.complex64)
    for function in (rephase.reconstruct, rephase.estimate_phase):
        assert_all_equal(function(X), function(abs(X), observed=np.angle(X)))
    assert snr(voice, rephase.invert(SHORT.forward(voice), "auto", sr=16000)) > 60
    for refused, message in (
        (rephase.griffinlim, r"reconstruct\(X\)"),
        (rephase.Stream(SHORT).push, "reconstruct"),
        (lambda X: rephase.invert(X, "hifigan"), "n_mels=None.*observed="),
    ):
        with pytest.raises(InputError, match=message):
            refused(X)


@pytest.mark.parametrize("method", ONE_SOURCE)
def test_every_method_runs_under_a_preset_whose_frames_pass_the_sounds_end(voice, method):
    X = scipy.signal.stft(x := voice[3000:9050], nperseg=512, noverlap=384)[2]
    found = rephase.invert(abs(X), "scipy_stft", method=method, hop_length=128, length=len(x), **given_phase(method, X))
    assert convergence(x, found, SHORT) < -3


def test_a_batch_takes_a_phase_for_each_item(voice, noisy):
    S, phases = abs(SHORT.forward(np.stack([voice, voice[::-1]]))), np.angle(SHORT.forward([noisy, noisy[::-1]]))
    for given in ({"init": phases, "n_iter": 3}, {"method": "riemannian", "observed": phases, "n_iter": 3}):
        second = {name: value[1] if isinstance(value, np.ndarray) else value for name, value in given.items()}
        assert_all_equal(rephase.invert(S, "librosa", **given)[1], rephase.reconstruct(S[1], **second))


@pytest.mark.parametrize("blur", [0, 1])
def test_a_mel_gains_from_what_is_known_of_its_phase(speakers, blur):
    stft, scores = STFT(1024, 256, pad_mode="reflect"), []
    for x in speakers[:3]:
        M, X = rephase.spectrogram(x, "tacotron2", sr=16000), stft.forward(x)
        M, phase, low = np.log(blurred_mel(np.exp(M), blur)), np.angle(X), np.arange(513) < 128
        calls = [{}, {"observed": phase}, {"observed": phase * low[:, None], "known": low}]
        sounds = [rephase.invert(M, "tacotron2", sr=16000, length=len(x), **given) for given in calls]
        scores.append([(metrics.pesq(x, sound, 16000), snr(x, sound)) for sound in sounds])
    alone, observed, known = np.mean(scores, axis=0)
    assert np.all(observed > alone + np.array([0.4, 12]))
    assert np.all(known > alone + np.array([0.15, 8]))


def test_exact_bands_with_a_phase_are_not_held_to_the_guessed_magnitude(voice):
    M, phase = rephase.spectrogram(voice, BANDS), np.angle(SHORT.forward(voice))
    for given in ({}, {"known": np.arange(257) < 64}):
        assert_all_equal(*(rephase.invert(M, BANDS, observed=phase, exact=exact, **given) for exact in (None, True)))


@pytest.mark.parametrize("preset", ["hifigan", "kaldi", "riffusion"])
def test_a_mel_takes_a_start_and_differences(voice, preset):
    fields = {"sr": 16000} | ({"fmax": 8000, "peak": 1e4} if preset == "riffusion" else {})
    M = rephase.spectrogram(voice, preset, **fields)
    linear = {"n_mels": None, "compression": "none", "power": 1, "floor": 0, "gain": 1, "offset": 0, "limits": None}
    shape = rephase.spectrogram(voice, preset, **fields, **linear, image=False, time_first=False).shape
    X = np.exp(2j * np.pi * np.random.default_rng(0).random(shape))
    for given in ({"init": np.angle(X)}, {"differences": rephase.phase_differences(X)}):
        found = rephase.invert(M, preset, length=len(voice), exact=True, **fields, **given)
        assert convergence(voice, found, STFT(1024)) < -8


def test_mel_sources_add_up_to_their_mixture(command, tmp_path, voice):
    sources = np.stack([voice, np.roll(voice[::-1], 3000)])
    M, mixture = rephase.spectrogram(sources, "librosa_mel", **BANDS), sources.sum(axis=0)
    soundfile.write(tmp_path / "mixture.wav", mixture, 16000, subtype="FLOAT")
    flags = "--mel", "--scale", "power", "--sr", 16000, "--n-fft", 512, "--option", f"mixture={tmp_path}/mixture.wav"
    assert_all_equal(
        found := rephase.invert(M, "librosa_mel", mixture=mixture, **BANDS),
        rephase.mel_to_audio(M, mixture=mixture, **BANDS),
        Invert("librosa_mel", **BANDS)(torch.tensor(M), mixture=torch.tensor(mixture)),
        command(M, *flags)[0],
    )
    assert snr(sources, found) > 10
    assert snr(mixture, found.sum(axis=0)) > 25  # no band holds 0 Hz


def test_a_mixture_gets_the_tools_emphasis_and_padding(voice):
    sources, fields = np.stack([voice, np.roll(voice[::-1], 3000)]), {"n_fft": 512, "preemphasis": 0.9}
    S = rephase.spectrogram(sources, "scipy_stft", hop_length=128, **fields)
    assert snr(sources, rephase.invert(S, "scipy_stft", hop_length=128, mixture=sources.sum(axis=0), **fields)) > 20


def test_the_command_line_takes_a_phase_from_a_file(command, tmp_path, voice, noisy):
    S, phase, low = abs(SHORT.forward(voice)), np.angle(SHORT.forward(noisy)), np.arange(257) < 40
    np.save(tmp_path / "phase, noisy.npy", phase)
    np.save(tmp_path / "low.npy", low)
    options = "--option", f"observed={tmp_path}/phase, noisy.npy", "--option", f"known={tmp_path}/low.npy"
    assert_all_equal(rephase.reconstruct(S, observed=phase, known=low), command(S, "--sr", 16000, *options)[0])


@pytest.mark.parametrize("preset", ["librosa", "torchaudio", "scipy_stft"])
def test_a_tables_labels_overrule_a_presets_rate(command, tmp_path, capsys, voice, preset):
    values = rephase.spectrogram(voice[::2], preset, n_fft=400, hop_length=80)
    table = pd.DataFrame(values, np.arange(201) * 20.0, np.arange(values.shape[1]) / 100)
    table[::-1].to_csv(path := tmp_path / "a.csv")
    sound, rate = command(path, "--preset", preset)
    assert rate == 8000
    assert "sr, hop_length from the file" in capsys.readouterr().out
    assert convergence(voice[::2], sound, STFT(400)) < -25
    np.testing.assert_allclose(rephase.invert(path, preset), sound, atol=1e-6)


def test_rounded_labels_leave_a_presets_rate(command, tmp_path, voice):
    values = rephase.spectrogram(voice, "librosa", n_fft=512)
    pd.DataFrame(values, np.arange(257) * 43, np.arange(values.shape[1])).to_csv(path := tmp_path / "a.csv")
    assert command(path, "--preset", "librosa")[1] == 22050


def test_riffusions_tags_count_for_a_path_and_for_an_image(command, tmp_path, voice):
    sizes = {"sr": 16000, "n_fft": 3200, "win_length": 1600, "hop_length": 160, "fmax": 8000, "peak": 3e7}
    image, tags = Image.fromarray(rephase.spectrogram(voice * 32768, "riffusion", **sizes)), Image.Exif()
    tags.update({11000: 16000, 11010: 10, 11020: 100, 11030: 200, 11050: 0, 11060: 8000, 11070: 0.25, 11080: 3e7})
    image.save(path := tmp_path / "a.png", exif=tags)
    assert_all_equal(
        rephase.invert(np.asarray(image), "riffusion", full_scale=32768, **sizes),
        rephase.invert(path, "riffusion"),
        rephase.invert(Image.open(path), "riffusion"),
        command(path, "--preset", "riffusion")[0],
    )
    assert rephase.detect(path).items() >= sizes.items()


@pytest.mark.parametrize("option", ["pad_mode=reflect", "center=false", "preemphasis=.9", "window=kaiser,8"])
def test_a_sound_is_analysed_as_it_is_solved(command, tmp_path, speech, option):
    soundfile.write(tmp_path / "a.wav", x := speech[16000:32000], 16000, subtype="FLOAT")
    fields = dict([parsed_option(option)]) | {"n_fft": 512}
    expected = rephase.invert(rephase.spectrogram(x, {}, **fields), {}, length=len(x), **fields)
    assert_all_equal(expected, command(tmp_path / "a.wav", "--option", option)[0])
    assert convergence(x[512:-512], expected[512:-512], SHORT) < -28


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (".5", 0.5),
        ("1e-3", 0.001),
        ("-4", -4),
        ("False", False),
        ("None", None),
        ("pghi", "pghi"),
        ("'pghi'", "pghi"),
        ("[-4, 4.]", (-4, 4.0)),
    ],
)
def test_an_option_is_read_as_people_type_it(text, value):
    found = parsed_option(f"momentum={text}")[1]
    assert (found, type(found)) == (value, type(value))


def test_numpys_own_numbers_and_a_fractional_rate_are_taken(voice):
    S, typed = abs(SHORT.forward(voice)), {"n_fft": np.int64(512), "center": np.True_, "sr": np.float32(16000.5)}
    with warnings.catch_warnings(action="error"):
        assert_all_equal(rephase.reconstruct(S, "pghi"), rephase.reconstruct(S, "pghi", **typed))
