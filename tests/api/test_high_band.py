"""Noise in a predicted mel spectrogram's high bands, and above the last band of any."""

import numpy as np
import pytest

import rephase
from rephase import STFT
from rephase.data.audio import resample
from rephase.dsp.mel import filter_bank
from rephase.solvers.auto import high_band
from rephase.solvers.auto.plan import collected_plans
from rephase.solvers.problem import Mel

SR, LONG = 22050, STFT(1024, 256)
HZ = np.fft.rfftfreq(1024, 1 / SR)


def level(signal, low, high):
    return 10 * np.log10(np.mean(abs(LONG.forward(signal))[(low < HZ) & (high > HZ), 4:-4] ** 2))


def diffused(signal, stft=LONG, n_blocks=1):
    spectrum, bank = stft.forward(signal), filter_bank(SR, stft.n_fft, 80, fmax=8000)
    problem = rephase.Problem(abs(spectrum), stft, SR, mel=Mel(bank @ abs(spectrum), bank, 1.0))
    blocks = map(high_band.HighBand.of(problem).diffuse, np.array_split(spectrum.T, n_blocks))
    return stft.inverse(np.concatenate(list(blocks)).T, len(signal))


@pytest.fixture(scope="module")
def noise():
    return np.random.default_rng(0).standard_normal(SR, np.float32) / 10


@pytest.mark.parametrize("hop", [128, 256, 512])
def test_diffusing_gives_new_noise_of_the_same_level_above_4_khz_alone(noise, hop):
    found = diffused(noise, STFT(1024, hop))
    assert level(found - noise, 0, 3500) < level(noise, 0, 3500) - 50
    assert level(found - noise, 4500, 7500) > level(noise, 4500, 7500)
    assert level(found, 4500, 7500) == pytest.approx(level(noise, 4500, 7500), abs=1.5)


def test_diffusing_keeps_a_partial_and_a_clicks_time():
    tone, click = np.sin(2 * np.pi * 6000 / SR * np.arange(SR)), np.zeros(SR)
    assert level(diffused(tone) - tone, 0, SR) < level(tone, 0, SR) - 40
    click[11000] = 1
    energy = diffused(click) ** 2
    assert energy[11000 - SR // 200 : 11000 + SR // 200].sum() > 0.95 * energy.sum()


def test_diffusing_does_not_depend_on_the_blocks(noise):
    np.testing.assert_allclose(diffused(noise, n_blocks=7), diffused(noise), atol=1e-6)


@pytest.mark.parametrize("exact", [True, False])
def test_a_wide_sound_is_continued_above_the_last_band_unless_that_is_turned_off(noise, exact):
    mel = rephase.spectrogram(noise, "hifigan")
    with collected_plans() as plans:
        filled, plain = (rephase.invert(mel, "hifigan", exact=exact, fill_band=each) for each in (None, False))
    assert ["filled above the last band" in str(plan) for plan in plans] == [True, False]
    assert ["noise in the high bands" in str(plan) for plan in plans] == [not exact] * 2
    assert -10 < level(filled, 8300, 10800) - level(noise, 8300, 10800) < -3
    assert level(plain, 8300, 10800) < level(noise, 8300, 10800) - 40
    assert level(filled - plain, 0, 7500) < level(noise, 0, 7500) - 40


@pytest.mark.parametrize("n_iter", [0, 16])
def test_a_predictions_high_bands_keep_their_level(noise, n_iter):
    found = rephase.invert(rephase.spectrogram(noise, "hifigan"), "hifigan", exact=False, n_iter=n_iter)
    assert level(found, 4500, 7500) == pytest.approx(level(noise, 4500, 7500), abs=1.5)


def test_a_sound_that_ends_below_the_last_band_is_not_continued_unless_that_is_asked(noise):
    narrow = resample(resample(noise, SR, 16000), 16000, SR)
    mel = filter_bank(SR, 1024, 80, fmax=8000) @ abs(LONG.forward(narrow))
    found = rephase.mel_to_audio(mel, n_fft=1024, fmax=8000, power=1)
    np.testing.assert_array_equal(found, rephase.mel_to_audio(mel, n_fft=1024, fmax=8000, power=1, fill_band=False))
    forced = rephase.mel_to_audio(mel, n_fft=1024, fmax=8000, power=1, fill_band=True)
    assert level(forced, 8300, 10800) > level(found, 8300, 10800) + 30
    with pytest.raises(rephase.InputError, match="fill_band"):
        rephase.mel_to_audio(mel, n_fft=1024, fill_band="no")
