import re

import librosa
import numpy as np
import pytest
import scipy.linalg
from helpers import read

import rephase
from rephase.data.audio import resample
from rephase.dsp import lpc
from rephase.dsp.sinusoids import find_onsets, regions_of_influence, subharmonic_pitch
from rephase.dsp.waves import cos_and_sin


def test_phase_differences_are_equations_1_and_30(voice):
    spectrum = rephase.STFT(128).forward(np.stack([voice, voice[::-1]]).astype(float))
    found, phasors = rephase.phase_differences(spectrum, hops=(1, 3)), spectrum / abs(spectrum)
    np.testing.assert_allclose(np.exp(1j * found.time), phasors[..., 1:] / phasors[..., :-1])
    np.testing.assert_allclose(np.exp(1j * found.frequency[3]), phasors[:, :-3] / phasors[:, 3:])
    assert abs(found.time).max() <= np.pi
    with pytest.raises(rephase.InputError, match="complex"):
        rephase.phase_differences(abs(spectrum))


def test_regions_of_influence_follow_equation_4():
    stft, time = rephase.STFT(1024, 256), np.arange(8192)
    signal = 3 * np.cos(2 * np.pi * 40.3 * time / 1024) + np.cos(2 * np.pi * 80.7 * time / 1024)
    frequencies = regions_of_influence(abs(stft.forward(signal)).T.copy())[10]
    np.testing.assert_allclose(frequencies[:71], 40.3, atol=0.03)  # the bound is (1 x 40.3 + 3 x 80.7) / 4 = 70.6
    np.testing.assert_allclose(frequencies[71:], 80.7, atol=0.03)


def test_onsets_are_where_notes_start():
    stft, time = rephase.STFT(1024, 256), np.arange(20480)
    notes = np.concatenate([np.sin(step * time) * np.exp(-time / 4000) for step in (0.1, 0.17, 0.13)])
    found = np.flatnonzero(find_onsets(abs(stft.forward(notes)).T, stft))
    np.testing.assert_allclose(found, [0, 80, 160], atol=1)


def test_levinson_solves_the_normal_equations(voice):
    correlation = lpc.autocorrelation(voice[4000:5600].astype(float).reshape(4, 400), 10)
    for row, found in zip(correlation, lpc.levinson(correlation), strict=True):
        np.testing.assert_allclose(found[1:], -scipy.linalg.solve_toeplitz(row[:-1], row[1:]), atol=1e-6)


def narrow_band_pitch(path, n_fft, hop):
    signal, rate = read(path)
    stft = rephase.STFT(n_fft, hop)
    band = abs(stft.forward(resample(signal, rate, 16000))).T[:, : n_fft // 4 + 1]
    return subharmonic_pitch(band, stft, 16000), band


@pytest.mark.parametrize(("speaker", "sex"), [("F01", "FEMALE"), ("M01", "MALE")])
@pytest.mark.parametrize(("n_fft", "least_right"), [(512, 0.9), (1024, 0.98)])
def test_pitch_follows_the_laryngograph(audio, speaker, sex, n_fft, least_right):
    root = audio / "ptdb_tug/SPEECH DATA" / sex
    reference = np.loadtxt(root / f"REF/{speaker}/ref_{speaker}_sa1.f0")[:, 0]
    # The reference's 32 ms frames start at multiples of 10 ms, and ours are centred there.
    pitch = narrow_band_pitch(root / f"MIC/{speaker}/mic_{speaker}_sa1.wav", n_fft, 160)[0][2 : 2 + len(reference)]
    errors = abs(pitch[reference > 0] / reference[reference > 0] - 1)
    assert np.mean(errors < 0.2) > least_right
    assert np.median(errors) < 0.015


def test_pitch_finds_the_named_notes(audio):
    named = {path: re.search(r"[._]([A-G]\d)[._]", path.name) for path in (audio / "instruments").rglob("*.flac")}
    named = {path: librosa.note_to_hz(match[1]) for path, match in named.items() if match}
    assert len(named) >= 30
    for path, expected in named.items():
        pitch, band = narrow_band_pitch(path, 2048, 256)
        if "piano" in path.parts:  # its files call middle C "C3": nothing sounds at the pitch that the name gives
            level = band.mean(axis=0)
            assert level[round(expected * 2048 / 16000)] < 0.2 * level[round(2 * expected * 2048 / 16000)]
            expected *= 2
        energy = (band**2).sum(axis=1)
        assert abs(1200 * np.log2(np.median(pitch[energy > 0.03 * energy.max()]) / expected)) < 50, path.name


@pytest.mark.parametrize(("dtype", "limit", "error"), [("f4", 4, 3e-7), ("f4", 3000, 1e-6), ("f8", 3000, 1e-15)])
def test_the_quick_cosine_and_sine_are_numpys(dtype, limit, error):
    angles = np.random.default_rng(0).uniform(-limit, limit, (301, 67)).astype(dtype).T[1:]
    found = cos_and_sin(angles)
    assert found.dtype == dtype
    np.testing.assert_allclose(found, [wave(angles.astype(float)) for wave in (np.cos, np.sin)], atol=error, rtol=0)
