"""Changing the speed and the pitch of a sound, and the speed of a spectrogram."""

import inspect
import tracemalloc

import librosa
import numpy as np
import pytest
import soundfile
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import rephase
from rephase import STFT, InputError, metrics, pitch_shift, time_stretch
from rephase.data.generated import synthetic
from rephase.dsp.threads import limit_threads

SR = 16000
RATES = (0.25, 0.67, 1.43, 4)


def tones(*hertz, seconds=2.0):
    return sum(np.sin(2 * np.pi * f * np.arange(round(seconds * SR)) / SR + f) for f in hertz) / len(hertz)


def decibels_off(sound, *hertz):
    """The share of the energy in the middle half that lies more than 8 Hz from these frequencies."""
    middle = sound[len(sound) // 4 : -len(sound) // 4]
    power = abs(np.fft.rfft(middle * np.blackman(len(middle)))) ** 2
    distance = abs(np.fft.rfftfreq(len(middle), 1 / SR) - np.c_[list(hertz)]).min(axis=0)
    return 10 * np.log10(power[distance > 8].sum() / power.sum())


def clicks(places, size=3 * SR):
    sound = 1e-4 * np.random.default_rng(0).standard_normal(size)
    sound[places] = 1
    return sound


@pytest.mark.parametrize("name", ["time_stretch", "pitch_shift"])
def test_every_argument_of_librosas_is_ours_with_its_default(name):
    ours, theirs = (inspect.signature(getattr(home, name)).parameters for home in (rephase, librosa.effects))
    for parameter in theirs.values():
        assert (ours[parameter.name].kind, ours[parameter.name].default) == (parameter.kind, parameter.default)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"n_fft": 511},
        {"hop_length": 512},
        {"n_fft": 1024, "win_length": 600, "hop_length": 100, "window": "hamming"},
        {"n_fft": 1024, "window": np.hanning(1024), "center": False},
        {"win_length": 800, "window": ("kaiser", 8.0), "hop_length": None},
    ],
)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_librosas_calls_give_its_shape_and_type_and_the_right_tone(keywords, dtype):
    x = np.stack([tones(440), tones(700)]).astype(dtype)[None]
    for name, change, factor in (("time_stretch", {"rate": 1.3}, 1), ("pitch_shift", {"sr": SR, "n_steps": 12}, 2)):
        ours, theirs = (getattr(home, name)(x, **change, **keywords) for home in (rephase, librosa.effects))
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        assert max(decibels_off(ours[0, 0], 440 * factor), decibels_off(ours[0, 1], 700 * factor)) < -30
        assert ours[..., 4000:-4000].std() == pytest.approx(x.std(), rel=0.02)


@pytest.mark.parametrize("res_type", ["soxr_hq", "soxr_qq", "kaiser_fast"])
def test_steps_of_any_size_and_librosas_scale(res_type):
    shifted = pitch_shift(tones(400), sr=SR, n_steps=np.array(-24), bins_per_octave=24, res_type=res_type, scale=True)
    assert decibels_off(shifted, 200) < -40
    assert shifted.std() == pytest.approx(tones(400).std() * 0.5**0.5, rel=0.02)


def test_no_change_returns_a_copy(voice):
    for same in (time_stretch(voice, rate=1), time_stretch(voice, rate=[1, 1]), pitch_shift(voice, sr=SR, n_steps=0)):
        np.testing.assert_array_equal(same, voice)
        assert not np.shares_memory(same, voice)


@given(st.integers(1, 3000), st.floats(0.25, 4), st.sampled_from([(), (1,), (2,), (2, 3)]), st.integers(-24, 24))
def test_lengths_are_exact_however_short_the_sound(size, rate, leading, steps):
    x = np.random.default_rng(size).standard_normal((*leading, size))
    x.flags.writeable = False
    stretched, shifted = time_stretch(x, rate=rate), pitch_shift(x, sr=SR, n_steps=steps, formants="keep")
    assert (stretched.shape, shifted.shape) == ((*leading, round(size / rate)), x.shape)
    assert max(abs(stretched).max(initial=0), abs(shifted).max()) < 5 * abs(x).max()


def test_the_level_and_the_type_of_the_input_do_not_matter(voice):
    whole = np.round(voice * 30000)
    expected = time_stretch(whole, rate=0.8)
    for same in (whole.astype(np.int16), torch.from_numpy(whole), whole.tolist(), np.repeat(whole, 2)[::2]):
        assert metrics.spectral_convergence(expected, time_stretch(same, rate=0.8), SR) < -30
    for scale in (2.0**-100, 2.0**100):
        np.testing.assert_allclose(time_stretch(whole * scale, rate=0.8) / scale, expected, atol=0.1)
    assert not time_stretch(np.zeros((2, 9000)), rate=0.8).any()
    assert not pitch_shift(np.zeros(9000), sr=SR, n_steps=3, formants="keep").any()


@pytest.mark.parametrize("rate", [1 / 64, *RATES])
def test_a_tone_stays_pure_across_the_pieces_and_an_offset_keeps_its_sign(rate):
    sound = time_stretch(tones(331, seconds=20 * min(rate, 1)) - 0.3, rate=rate, sr=SR)
    middle = sound[len(sound) // 4 : -len(sound) // 4]
    assert decibels_off(sound, 0, 331) < -45
    assert (middle.mean(), middle.std()) == pytest.approx((-0.3, 0.5**0.5), rel=0.01)


@pytest.mark.parametrize("rate", [0.67, 1.43])
def test_a_chord_gets_a_window_that_keeps_it_in_tune(rate):
    chord = 220, 262, 330
    assert decibels_off(time_stretch(tones(*chord), rate=rate, sr=SR), *chord) < -30
    assert decibels_off(time_stretch(tones(*chord), rate=rate, n_fft=640), *chord) > -10


@pytest.mark.parametrize("rate", RATES)
def test_a_click_stays_single_sharp_and_on_time(rate):
    places = np.array([9001, 20333, 31777, 42100])
    power = time_stretch(clicks(places), rate=rate, sr=SR) ** 2
    for place in np.rint(places / rate).astype(int):
        assert abs(power[place - 1000 : place + 1000].argmax() - 1000) <= 3
        assert power[place - 16 : place + 16].sum() > max(0.98 * power[place - 1000 : place + 1000].sum(), 0.05)


def test_a_rate_that_varies_moves_each_click_and_keeps_the_pitch():
    places, rates = np.arange(4000, 3 * SR, 8000), np.linspace(0.5, 2, 3 * SR)
    arrivals = np.cumsum(1 / rates)
    sound = time_stretch(clicks(places), rate=[0.5, 2], sr=SR)
    assert len(sound) == len(time_stretch(clicks(places), rate=rates)) == round(arrivals[-1])
    for place in np.rint(arrivals[places]).astype(int):
        assert abs(abs(sound[place - 1000 : place + 1000]).argmax() - 1000) <= 4
    assert decibels_off(time_stretch(tones(440), rate=[0.25, 4, 1], sr=SR), 440) < -35


def test_a_part_at_a_rate_of_one_is_the_input(voice):
    np.testing.assert_allclose(time_stretch(voice, rate=[1, 1, 0.5], sr=SR)[:5000], voice[:5000], atol=2e-3)


@pytest.mark.parametrize("steps", [-4, 4])
@pytest.mark.parametrize("own", [110, 220])
def test_kept_formants_are_nearer_the_same_vowel_at_the_new_pitch(own, steps):
    def vowel(pitch):
        sound = tones(*np.arange(pitch, 6000, pitch), seconds=1)
        for formant in (600, 1300, 2600):
            pole = np.exp((-np.pi * 150 + 2j * np.pi * formant) / SR)
            sound = lfilter([1], [1, -2 * pole.real, abs(pole) ** 2], sound)
        return sound / sound.std()

    wanted = vowel(own * 2 ** (steps / 12))
    kept, shifted = (pitch_shift(vowel(own), sr=SR, n_steps=steps, formants=way) for way in ("keep", "shift"))
    errors = [metrics.spectral_convergence(wanted, sound, stft=STFT(1024)) for sound in (kept, shifted)]
    assert errors[0] < min(-10, errors[1] - 6)
    assert kept.std() == pytest.approx(1, rel=0.1)


def test_channels_keep_their_relation_and_a_batchs_items_are_as_if_alone():
    first, second = (recording.load()[0] for recording in synthetic(count=2, kinds=("speech",)))
    left, other, right = time_stretch(np.stack([first, second, -0.5 * first]), rate=0.8, sr=SR)
    np.testing.assert_allclose(right, -0.5 * left, atol=1e-6)
    np.testing.assert_array_equal(other, time_stretch(second, rate=0.8, sr=SR))
    pair = np.stack([first, np.roll(first, 5) + 0.3 * second])
    together, apart = (time_stretch(pair, rate=0.8, sr=SR, stereo=stereo) for stereo in (None, False))
    assert np.corrcoef(np.roll(together[0], 5), together[1])[0, 1] > 0.9
    np.testing.assert_array_equal(apart[1], time_stretch(pair[1], rate=0.8, sr=SR))
    with limit_threads(1):
        np.testing.assert_array_equal(together, time_stretch(pair[None], rate=0.8, sr=SR, stereo=True)[0])


def test_long_input_needs_little_memory_beside_the_result():
    x = np.random.default_rng(0).standard_normal(200 * SR, np.float32)
    time_stretch(x[:9000], rate=0.8)
    tracemalloc.start()
    size = time_stretch(x, rate=0.8, sr=SR).nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size + 15e6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        *(({"rate": rate}, "from 1/64 to 64") for rate in (0, -1, 1e-3, 100, [1, 0])),
        *(({"rate": rate}, "must be a number") for rate in (True, [], [[1, 2]], 1j)),
        *(({"rate": rate}, "array of numbers") for rate in ("fast", None)),
        ({"rate": np.nan}, "NaN"),
        ({"rate": 22050}, "The sample rate is sr"),
        ({"rate": [1 / 64, 64]}, "less than a sample apart"),
        ({"sr": 0}, "sr must be"),
        ({"stereo": "yes"}, "stereo must be"),
        ({"hoplength": 128}, "Did you mean 'hop_length'"),
        ({"n_fft": 256, "hop_length": 512}, "leaves gaps"),
        ({"y": []}, "empty"),
        ({"y": [0, np.inf]}, "NaN or infinite"),
        ({"y": np.ones(99, complex)}, "complex"),
        ({"y": np.ones((999, 2))}, "Transpose"),
        ({"y": np.broadcast_to(np.float32(1), 2**25), "rate": 1 / 64}, "past the limit"),
        ({"n_steps": 100}, "n_steps must be a number from -72 to 72"),
        ({"n_steps": 1, "sr": None}, "sr must be"),
        ({"n_steps": 1, "bins_per_octave": 0}, "bins_per_octave"),
        ({"n_steps": 1, "formants": "kept"}, "Did you mean 'keep'"),
        ({"n_steps": 1, "res_type": "soxr"}, "res_type"),
    ],
)
def test_nonsense_is_refused(voice, call, message):
    function, usual = (pitch_shift, {"sr": SR}) if "n_steps" in call else (time_stretch, {"rate": 2})
    with pytest.raises(InputError, match=message):
        function(**{"y": voice} | usual | call)


@pytest.mark.parametrize("rate", [0.67, 1.43])
def test_generated_sound_is_near_itself_played_at_the_new_speed(rate):
    for recording in synthetic("val", 3, 2.0, kinds=("speech", "instrument", "notes")):
        (x, _), (wanted, _) = recording.source(), recording.source(rate)
        sounds = time_stretch(x, rate=rate, sr=SR), librosa.effects.time_stretch(x, rate=rate)
        ours, theirs = (metrics.spectral_convergence(wanted, sound, stft=STFT(1024)) for sound in sounds)
        assert ours < min(-8, theirs - 2), recording.name


@pytest.mark.parametrize(("rate", "most"), [(0.67, -18), (1.43, -14)])
def test_real_speech_there_and_back(speakers, rate, most):
    errors = []
    for x in speakers:
        back = time_stretch(time_stretch(x, rate=rate, sr=SR), rate=1 / rate, sr=SR)
        errors.append(metrics.spectral_convergence(x[: len(x) - 2], back[: len(x) - 2], stft=STFT(512)))
    assert np.mean(errors) < most


def test_real_stereo_keeps_its_correlation(audio):
    for path in sorted((audio / "stereo/val").glob("*.flac")):
        x, sr = soundfile.read(path, dtype="float32")
        for sound in (time_stretch(x.T, rate=0.67, sr=sr), pitch_shift(x.T, sr=sr, n_steps=-4, formants="keep")):
            assert np.corrcoef(sound)[0, 1] == pytest.approx(np.corrcoef(x.T)[0, 1], abs=0.05)


@pytest.mark.filterwarnings("ignore:length=33554432")
def test_a_spectrograms_speed_changes_as_its_sounds_does(voice):
    mel = rephase.spectrogram(voice, preset := {"sr": SR, "n_fft": 512, "n_mels": 64})
    sound = rephase.invert(mel, preset, length=len(voice))
    for rate in (1.25, np.linspace(0.5, 2, mel.shape[1])):
        found = rephase.invert(mel, preset, length=len(voice), rate=rate)
        np.testing.assert_array_equal(found, time_stretch(sound, rate=rate, sr=SR))
    with pytest.raises(InputError, match="rate must be"):
        rephase.invert(mel, preset, rate=0)
    with pytest.raises(InputError, match="past the limit"):
        rephase.invert(np.ones((257, 2**10)), {"sr": SR, "n_fft": 512, "hop_length": 128}, length=2**25, rate=1 / 64)


def test_a_padded_item_is_stretched_as_if_alone_and_complex_channels_keep_their_relation(voice):
    stft, options = STFT(512), {"preset": {"sr": SR, "n_fft": 512}, "rate": [0.5, 1]}
    whole, short = stft.forward(voice), stft.forward(voice[:9000])
    batch = abs(np.stack([whole, np.pad(short, ((0, 0), (0, whole.shape[1] - short.shape[1])))]))
    both = rephase.invert(batch, length=[SR, 9000], method="pghi", **options)
    alone = rephase.invert(abs(short), length=9000, method="pghi", **options)
    np.testing.assert_array_equal(both[1], np.pad(alone, (0, both.shape[1] - len(alone))))
    left, right = rephase.invert(stft.forward(np.stack([voice, np.roll(voice, 5)])), **options)
    assert np.corrcoef(np.roll(left, 5), right)[0, 1] > 0.99
