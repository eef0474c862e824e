"""`auto` on magnitudes that no signal has, and with an observed phase."""

import numpy as np
import pytest
from helpers import ROOT, convergence, keywords, read

import rephase
from rephase import STFT, metrics
from rephase.data.degrade import blurred, white_noise
from rephase.lab.tasks import Degraded
from rephase.networks.predictors import load_models
from rephase.solvers import segments
from rephase.solvers.auto.planning import Request, make_plan

LONG, SHORT = STFT(1024, 256), STFT(512, 128)
SETTINGS = [LONG, SHORT, STFT(512, 256), STFT(512, 160, 400), STFT(512, 64, window="hamming"), STFT(512, 16)]
each_setting = pytest.mark.parametrize("stft", SETTINGS, ids=lambda stft: f"{stft.n_fft}/{stft.hop_length}")


def damaged(signal, stft, kind):
    return Degraded(kind)(signal, 16000, stft, np.random.default_rng(0)).problem.magnitude


def is_exact(magnitude, stft, **others):
    problem = load_models().attach(rephase.Problem(magnitude, stft, **others))
    return make_plan(problem, Request()).verdict.is_exact


def mean_pesq(signals, invert):
    return np.mean([metrics.pesq(signal, invert(signal), 16000) for signal in signals])


def snr(signal, estimate):
    return 20 * np.log10(np.linalg.norm(signal) / np.linalg.norm(signal - estimate))


def noisy_spectrum(signal, snr_db=5):
    return SHORT.forward(signal + white_noise(signal, snr_db, np.random.default_rng(0)))


@pytest.mark.parametrize(
    ("kind", "stft", "quality", "gain"),
    [
        ("blur", LONG, "default", 1.3),
        ("blur", LONG, "fast", 1.2),
        ("noise", LONG, "default", 0.55),
        ("low_rank", LONG, "default", 0.3),
        ("blur", STFT(512, 16), "default", 0.4),
    ],
)
def test_auto_beats_griffin_lim_on_a_damaged_magnitude(speakers, kind, stft, quality, gain):
    def pesq(function, **options):
        return mean_pesq(
            speakers[:6], lambda x: function(damaged(x, stft, kind), length=len(x), **keywords(stft), **options)
        )

    assert pesq(rephase.reconstruct, quality=quality) > pesq(rephase.griffinlim, random_state=0) + gain


@each_setting
def test_exact_and_damaged_speech_are_told_apart(speakers, stft):
    def verdicts(make):
        return [is_exact(make(signal), stft) for signal in speakers[:6]]

    assert all(verdicts(lambda x: abs(stft.forward(x))))
    assert all(verdicts(lambda x: abs(stft.forward(x)).astype(np.float16).astype(np.float32)))
    assert not any(verdicts(lambda x: damaged(x, stft, "blur")))
    assert not any(verdicts(lambda x: damaged(x, stft, "noise")))


@pytest.mark.parametrize("stft", [LONG, SHORT, STFT(512, window="boxcar")], ids=["1024", "512", "boxcar"])
def test_test_signals_count_as_exact(stft):
    n = np.arange(32000)
    tones = [np.sin(0.1 * n), np.sin(3e-5 * n * n), np.sin(0.3 * n) * np.exp(-n / 5000), np.sign(np.sin(0.03 * n))]
    for signal in (*tones, 1.0 * (n % 4000 == 0), np.random.default_rng(0).standard_normal(len(n))):
        assert is_exact(abs(stft.forward(signal)), stft)


def test_the_user_overrules_the_verdict(voice):
    magnitude = damaged(voice, SHORT, "blur")
    forced = rephase.reconstruct(magnitude, exact=True)
    misfits = [np.linalg.norm(abs(SHORT.forward(y)) - magnitude) for y in (forced, rephase.reconstruct(magnitude))]
    assert misfits[0] < 0.7 * misfits[1]
    np.testing.assert_array_equal(rephase.reconstruct(magnitude, exact=False), rephase.reconstruct(magnitude))
    assert convergence(voice, rephase.reconstruct(magnitude), SHORT) < convergence(voice, forced, SHORT) - 3
    for options, message in (({"exact": "no"}, "True or False"), ({"exact": False, "init": "pghi"}, "ignore init")):
        with pytest.raises(rephase.InputError, match=message):
            rephase.reconstruct(magnitude, **options)


def test_the_estimated_phase_suits_the_magnitude_as_given(speakers):
    def with_phase(signal, **options):
        magnitude = damaged(signal, LONG, "blur")
        return LONG.inverse(magnitude * np.exp(1j * rephase.estimate_phase(magnitude, **options)), len(signal))

    assert mean_pesq(speakers[:4], with_phase) > mean_pesq(speakers[:4], lambda x: with_phase(x, exact=True)) + 0.6


def test_an_edit_is_not_undone(speech):
    magnitude = damaged(speech, SHORT, "blur")
    edited = magnitude.copy()
    edited[40:80], edited[:, 200:260] = edited[40:80] / 10, 0
    before, after = (abs(SHORT.forward(rephase.reconstruct(each))) for each in (magnitude, edited))
    assert not after[:, 205:255].any()
    band = np.s_[45:75, 270:]
    assert 20 * np.log10(np.linalg.norm(after[band]) / np.linalg.norm(before[band])) == pytest.approx(-20, abs=1.5)


def test_long_input_is_restored_in_pieces_without_loss(speech, monkeypatch):
    magnitude = damaged(speech, SHORT, "blur")
    whole = convergence(speech, rephase.reconstruct(magnitude, length=len(speech)), SHORT)
    monkeypatch.setattr(segments, "_SEGMENT_BINS", 40000)
    assert convergence(speech, rephase.reconstruct(magnitude, length=len(speech)), SHORT) == pytest.approx(whole, abs=1)


def test_known_bins_keep_their_phase_and_their_magnitude(voice):
    spectrum, known = SHORT.forward(voice), np.arange(257) < 100
    magnitude = np.where(known[:, None], abs(spectrum), blurred(abs(spectrum), 1, 0.7))
    estimate = rephase.reconstruct(magnitude, observed=np.angle(spectrum), known=known, exact=False)
    assert snr(spectrum[:95], SHORT.forward(estimate)[:95]) > 50


def test_a_users_first_stage_gives_the_differences_of_an_inexact_magnitude_too(speech):
    magnitude, true = damaged(speech, SHORT, "noise"), rephase.phase_differences(SHORT.forward(speech))
    estimate = rephase.reconstruct(magnitude, differences=true, length=len(speech))
    assert max(snr(speech, estimate), snr(speech, -estimate)) > 12
    released = rephase.reconstruct(magnitude, model=ROOT / "tests/stored/0.1.0/conv.safetensors")
    assert convergence(speech, released, SHORT) > convergence(speech, rephase.reconstruct(magnitude), SHORT) + 2


@pytest.mark.parametrize("quality", ["fast", "default"])
def test_under_a_ratio_mask_the_noisy_phase_is_improved(speakers, quality):
    gains = []
    for signal in speakers[:5]:
        clean, noisy = SHORT.forward(signal), noisy_spectrum(signal)
        masked = noisy * abs(clean) / np.hypot(abs(clean), abs(noisy - clean))
        weighed = rephase.reconstruct(abs(masked), observed=np.angle(noisy), length=len(signal), quality=quality)
        scores = [
            (metrics.pesq(signal, y, 16000), snr(signal, y)) for y in (weighed, SHORT.inverse(masked, len(signal)))
        ]
        gains.append(np.subtract(*scores))
    assert (np.mean(gains, axis=0) > (0.3, 0)).all()


def test_under_a_real_enhancers_mask_nothing_is_lost(audio):
    root, gains = audio.parent / "spectrograms/enhanced/val", []
    if not root.is_dir():
        pytest.skip("needs the folder spectrograms beside REPHASE_TEST_AUDIO")
    for path in sorted((root / "noisy").iterdir()):
        noisy, magnitude = read(path)[0], np.load(root / "magnitude" / f"{path.stem}.npy")
        signal = read(next((audio / "speech/val").rglob(f"{path.stem}.*")))[0][: len(noisy)]
        observed = np.angle(SHORT.forward(noisy))
        weighed = rephase.reconstruct(magnitude, observed=observed, length=len(signal))
        kept = SHORT.inverse(magnitude * np.exp(1j * observed), len(signal))
        gains.append(np.subtract(*[(metrics.pesq(signal, y, 16000), snr(signal, y)) for y in (weighed, kept)]))
    assert (np.mean(gains, axis=0) >= 0).all()


def test_a_smooth_mask_is_not_taken_for_exact(speech):
    noisy = noisy_spectrum(speech, 15)
    mask = 0.6 + 0.4 * np.sin(np.arange(257)[:, None] / 9) * np.sin(np.arange(noisy.shape[1]) / 5)
    assert not is_exact(abs(noisy) * mask, SHORT, observed=np.angle(noisy))
    assert is_exact(abs(SHORT.forward(speech)), SHORT, observed=np.angle(noisy))


def test_an_observed_phase_counts_as_much_as_it_is_worth(speech):
    spectrum = SHORT.forward(speech)

    def given(observed, magnitude=None):
        magnitude = abs(spectrum) if magnitude is None else magnitude
        return rephase.reconstruct(magnitude, observed=observed, length=len(speech))

    assert snr(speech, given(np.angle(spectrum))) > 80
    noisy = np.angle(noisy_spectrum(speech))
    assert snr(speech, given(noisy)) > snr(speech, SHORT.inverse(abs(spectrum) * np.exp(1j * noisy), len(speech))) + 5
    useless, magnitude = np.random.default_rng(0).uniform(-np.pi, np.pi, spectrum.shape), damaged(speech, SHORT, "blur")
    alone = convergence(speech, rephase.reconstruct(magnitude, length=len(speech)), SHORT)
    assert convergence(speech, given(useless, magnitude), SHORT) < alone + 2.5


def test_the_tether_keeps_iterations_near_an_observed_phase(speakers):
    """Free iterations on a masked magnitude turn whole partials away from it, and lose about 1 dB."""
    losses = []
    for signal in speakers[:5]:
        clean, noisy = SHORT.forward(signal), noisy_spectrum(signal)
        masked = abs(noisy * clean) / np.hypot(abs(clean), abs(noisy - clean))
        sounds = (rephase.reconstruct(masked, observed=np.angle(noisy), length=len(signal), n_iter=n) for n in (0, 56))
        losses.append(np.subtract(*[snr(signal, sound) for sound in sounds]))
    assert np.mean(losses) < 0.5
