"""Noise in a mel spectrogram's high bands, and above its last one."""

import numpy as np
import pytest

import rephase
from rephase import STFT
from rephase.data.audio import resample
from rephase.dsp.mel import filter_bank
from rephase.solvers.auto import high_band
from rephase.solvers.plan import collected_plans
from rephase.solvers.problem import Mel

SR, LONG = 22050, STFT(1024, 256)
HZ = np.fft.rfftfreq(1024, 1 / SR)


def level(signal, low, high):
    return 10 * np.log10(np.mean(abs(LONG.forward(signal))[(low < HZ) & (high > HZ), 4:-4] ** 2))


def diffused(signal, stft=LONG, n_blocks=1, n_mels=80):
    spectrum, bank = stft.forward(signal), filter_bank(SR, stft.n_fft, n_mels, fmax=8000)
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


def test_diffusing_leaves_bands_that_are_narrow_enough_to_hold_the_detail(noise):
    change = diffused(noise, n_mels=224) - noise  # from 5.8 kHz on, they are over 80 Hz apart
    assert level(change, 0, 5300) < level(noise, 0, 5300) - 50
    assert level(change, 6300, 7500) > level(noise, 6300, 7500)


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
    assert -10 < level(filled, 8300, 10800) - level(noise, 8300, 10800) < -3
    assert level(plain, 8300, 10800) < level(noise, 8300, 10800) - 40
    assert level(filled - plain, 0, 7500) < level(noise, 0, 7500) - 40


@pytest.mark.parametrize(
    ("exact", "n_iter", "n_mels", "is_diffused"),
    [(True, 0, 80, True), (True, 16, 80, True), (False, 0, 80, True), (False, 16, 80, False), (True, 16, 320, False)],
)
def test_wide_bands_get_noise_that_keeps_their_level(noise, exact, n_iter, n_mels, is_diffused):
    mel = rephase.spectrogram(noise, "hifigan", n_mels=n_mels, fmax=7600)
    with collected_plans() as plans:
        found = rephase.invert(mel, "hifigan", n_mels=n_mels, fmax=7600, exact=exact, n_iter=n_iter)
    assert ("noise in the high bands" in str(plans[0])) == is_diffused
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


def share_above_the_bank(signal):
    return level(signal, 8200, SR) - level(signal, 0, SR) + 10 * np.log10(np.mean(HZ > 8200))


@pytest.mark.parametrize("hertz", [7000, 7500, 7850])
@pytest.mark.parametrize("exact", [True, False])
def test_a_high_whistle_gets_no_noise_above_it(hertz, exact):
    time = np.arange(SR) / SR
    whistle = np.sin(2 * np.pi * hertz * time + 3 * np.sin(40 * time)) * np.hanning(SR) / 2
    assert share_above_the_bank(rephase.invert(rephase.spectrogram(whistle, "hifigan"), "hifigan", exact=exact)) < -40


def test_a_birds_song_gets_no_more_above_the_bank_than_it_had(audio):
    song = rephase.data.Recording("", audio / "extra/sounds/test/bird/robin.flac").load(SR)[0]
    found = rephase.invert(rephase.spectrogram(song, "hifigan"), "hifigan")
    assert share_above_the_bank(found) < share_above_the_bank(song)
