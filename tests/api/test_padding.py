"""Padded batches: one length for each item, and padding that nobody declared."""

import numpy as np
import pytest
import torch
from helpers import convergence
from hypothesis import given, settings
from hypothesis import strategies as st

import rephase
from rephase import STFT, InputError, InputWarning
from rephase.solvers.plan import collected_plans
from rephase.torch import ConsistencyLoss, GriffinLim, Invert, Reconstruct

pytestmark = pytest.mark.filterwarnings("error::rephase.InputWarning")
SHORT = STFT(512, 128)
LENGTHS = [5000, 9001, 2100]


@pytest.fixture(scope="module")
def clips(voice):
    return [voice[3000 : 3000 + length] for length in LENGTHS]


def batch_of(arrays, filler, axis=-1, spare=3):
    size = max(array.shape[axis] for array in arrays) + spare
    widths = [[(0, (size - a.shape[axis]) * (i == axis % a.ndim)) for i in range(a.ndim)] for a in arrays]
    return np.stack([np.pad(a, width, constant_values=filler) for a, width in zip(arrays, widths, strict=True)])


def assert_each_is_as_alone(batch, alone):
    assert batch.shape == (len(alone), *alone[0].shape[:-1], max(each.shape[-1] for each in alone))
    for found, expected in zip(np.asarray(batch), alone, strict=True):
        np.testing.assert_array_equal(found[..., : expected.shape[-1]], expected)
        assert not found[..., expected.shape[-1] :].any()


@pytest.mark.parametrize("filler", [0, 3, -100, np.nan])
@pytest.mark.parametrize(
    ("function", "options"),
    [("reconstruct", {}), ("reconstruct", {"pad_mode": "reflect"}), ("griffinlim", {"init": None, "n_iter": 3})],
    ids=["auto", "reflect", "griffinlim"],
)
def test_each_magnitude_gives_what_it_gives_alone(clips, function, options, filler):
    function, arrays = (
        getattr(rephase, function),
        [abs(STFT(512, pad_mode=options.get("pad_mode", "constant")).forward(x)) for x in clips],
    )
    alone = [function(array, length=length, **options) for array, length in zip(arrays, LENGTHS, strict=True)]
    assert_each_is_as_alone(function(batch_of(arrays, filler), length=LENGTHS, **options), alone)


@pytest.mark.parametrize(
    ("preset", "filler"),
    [("hifigan", 0), ("hifigan", -1e9), ("kaldi", np.nan), ("whisper", 0), ("torchaudio", -1), ("matlab", 0)],
)
def test_each_tools_array_gives_what_it_gives_alone(clips, preset, filler):
    arrays = [rephase.spectrogram(x, preset) for x in clips]
    alone = [rephase.invert(array, preset, length=length) for array, length in zip(arrays, LENGTHS, strict=True)]
    batch = batch_of(arrays, filler, axis=0 if preset == "kaldi" else -1)
    batch = np.moveaxis(batch, 0, -1) if preset == "matlab" else batch
    assert_each_is_as_alone(rephase.invert(batch, preset, length=np.array(LENGTHS)), alone)


def test_mel_to_audio_takes_a_length_for_each_item(clips):
    sizes = {"sr": 16000, "n_fft": 512, "hop_length": 128}
    arrays = [rephase.spectrogram(x, "librosa_mel", n_mels=64, **sizes) for x in clips]
    alone = [rephase.mel_to_audio(array, length=n, **sizes) for array, n in zip(arrays, LENGTHS, strict=True)]
    assert_each_is_as_alone(rephase.mel_to_audio(batch_of(arrays, -1), length=LENGTHS, **sizes), alone)


def test_an_items_channels_share_its_length_and_its_other_arrays_are_cut_too(clips):
    spectra = [SHORT.forward(np.stack([x, x[::-1]])) for x in clips]

    def phase(spectrum, length):
        noisy, known = np.angle(spectrum + 0.1), np.arange(257) < 9
        others = {
            "observed": noisy,
            "known": known,
            "init": noisy / 2,
            "differences": rephase.phase_differences(spectrum),
        }
        return rephase.estimate_phase(abs(spectrum), "mlc", length=length, n_iter=2, **others)

    alone = [phase(spectrum, length) for spectrum, length in zip(spectra, LENGTHS, strict=True)]
    assert_each_is_as_alone(phase(batch_of(spectra, 1j, spare=0), LENGTHS), alone)


@pytest.mark.parametrize("needs_gradient", [False, True])
def test_the_torch_modules_take_a_length_for_each_item(clips, needs_gradient):
    spectra = [STFT(400, 200, pad_mode="reflect").forward(x) for x in clips]
    powers, lengths = [abs(each) ** 2 for each in spectra], torch.tensor(LENGTHS)
    batch = torch.from_numpy(batch_of(powers, np.nan)).requires_grad_(needs_gradient)
    for make in (
        lambda **given: GriffinLim(n_iter=2, rand_init=False, **given),
        Reconstruct,
        lambda **given: Invert("torchaudio", **given),
    ):
        pairs = zip(powers, LENGTHS, strict=True)
        alone = [
            make(length=n)(torch.from_numpy(each).requires_grad_(needs_gradient)).detach().numpy() for each, n in pairs
        ]
        assert_each_is_as_alone(make()(batch, length=lengths).detach(), alone)
        assert_each_is_as_alone(make(length=LENGTHS)(batch).detach(), alone)
        assert make()(batch.to("meta"), length=lengths).shape == (3, max(LENGTHS))
    padded = torch.from_numpy(batch_of(spectra, 1)).requires_grad_()
    losses = ConsistencyLoss(reduction="none")(padded, lengths)
    assert losses.shape == (3,)
    assert losses.max() < 1e-9 < 1e-4 < ConsistencyLoss()(padded)
    losses.sum().backward()
    assert not padded.grad[0, :, 26:].any()


@pytest.mark.parametrize("n_zeros", [1, 12, 200])
def test_zero_frames_after_exact_ones_are_pointed_out_and_cost_nothing(speakers, n_zeros):
    for signal in speakers[:5]:
        whole = abs(SHORT.forward(signal))
        start = max(0, whole.sum(axis=0).argmax() - 19)
        frames = whole[:, start : start + 20]
        with pytest.warns(InputWarning, match=r"padded: after 20 frames.*length="), collected_plans() as plans:
            found = rephase.reconstruct(np.pad(frames, ((0, 0), (0, n_zeros))))
        assert plans[0].verdict.is_exact
        assert len(found) == (19 + n_zeros) * 128
        np.testing.assert_array_equal(found, np.pad(rephase.reconstruct(frames), (0, n_zeros * 128)))


def test_zero_frames_in_front_do_not_change_the_verdict(speakers):
    for signal in speakers[:5]:
        whole = abs(SHORT.forward(signal))
        with collected_plans() as plans:
            rephase.reconstruct(np.pad(whole[:, whole.sum(axis=0).argmax() :][:, :20], ((0, 0), (12, 0))))
        assert plans[0].verdict.is_exact


@pytest.mark.parametrize("filler", [0, np.log(1e-5)])
def test_a_padded_log_mel_gives_its_sound_and_then_silence(clips, filler):
    mels = [rephase.spectrogram(x, "hifigan") for x in clips]
    batch = batch_of(mels, filler, spare=0)
    np.testing.assert_array_equal(
        rephase.invert(batch[0], "hifigan", length=5000), rephase.invert(mels[0], "hifigan", length=5000)
    )
    with pytest.warns(InputWarning, match="Items 0, 2 seem to be padded: after 19, 8 frames") as caught:
        found = rephase.invert(batch, "hifigan")
    assert [each.filename for each in caught] == [__file__]
    assert_each_is_as_alone(found, [rephase.invert(mel, "hifigan") for mel in mels])


def test_zeros_before_a_log_mel_are_pointed_out_with_advice_that_works(clips):
    mel = rephase.spectrogram(clips[0], "hifigan")
    with pytest.warns(InputWarning, match=r"loud noise.*lowest value"):
        loud = rephase.invert(np.pad(mel, ((0, 0), (8, 0))), "hifigan")
    mended = rephase.invert(np.pad(mel, ((0, 0), (8, 0)), constant_values=mel.min()), "hifigan")
    assert abs(mended[:1024]).max() < 0.01 * abs(loud[:1024]).max()


@settings(max_examples=40)
@given(st.integers(2000, 12000), st.sampled_from(["librosa", "hifigan", "vocos", "whisper", "kaldi"]))
def test_the_silence_after_a_sound_is_not_taken_for_padding(voice, end, preset):
    fields = {"n_fft": 512} if preset == "librosa" else {}
    array = rephase.spectrogram(np.pad(voice[:end], (0, 4000)), preset, **fields)
    assert rephase.invert(array, preset, method="gla", n_iter=0, **fields).any()


def test_one_shorter_length_still_trims(voice):
    magnitude = abs(SHORT.forward(voice))
    trimmed = rephase.reconstruct(magnitude, hop_length=128, length=7000)
    np.testing.assert_array_equal(trimmed, rephase.reconstruct(magnitude)[:7000])


def test_waveforms_that_were_padded_before_the_transform_sound_right(speakers):
    lengths = [20000, 25555]
    batch = batch_of([x[:length] for x, length in zip(speakers, lengths, strict=False)], 0, spare=0)
    found = rephase.reconstruct(abs(SHORT.forward(batch)), length=lengths)
    assert max(convergence(x, y, SHORT) for x, y in zip(batch, found, strict=True)) < -33


@pytest.mark.parametrize(
    ("length", "message"),
    [
        ([5000, 9001], r"shape \(2,\).*leading axes \(3,\)"),
        ([0.5, 1.0, 0.3], "whole numbers"),
        ([5000, 0, 100], "whole numbers"),
        ([], "whole numbers"),
        (["a", "b", "c"], "numbers"),
    ],
)
def test_wrong_lengths_are_refused(clips, length, message):
    with pytest.raises(InputError, match=message):
        rephase.reconstruct(batch_of([abs(SHORT.forward(x)) for x in clips], 0), length=length)


def test_numbers_of_frames_and_too_short_items_are_named(clips):
    batch = batch_of([rephase.spectrogram(x, "hifigan") for x in clips], 0, spare=0)
    with pytest.raises(InputError, match=r"Item 0 has length=19, .*not frames"):
        rephase.invert(batch, "hifigan", length=[19, 35, 8])
    with pytest.warns(InputWarning, match="look like numbers of frames"):
        rephase.reconstruct(batch_of([abs(SHORT.forward(x)) for x in clips], 0), hop_length=128, length=[40, 71, 17])


def test_lengths_do_not_hide_a_wrong_hop(clips):
    batch = batch_of([abs(STFT(512, 64).forward(x)) for x in clips], 0)
    with pytest.warns(InputWarning, match="Pass the hop_length"):
        rephase.reconstruct(batch, length=LENGTHS)


def test_a_length_that_was_given_is_not_asked_for(clips):
    magnitude = abs(SHORT.forward(clips[1]))
    silent, loud = (np.pad(magnitude, ((0, 0), (0, 20)), constant_values=filler) for filler in (0, 1))
    size = SHORT.n_samples(silent.shape[1])
    assert not rephase.reconstruct(silent, length=size)[-1000:].any()
    with pytest.warns(InputWarning, match="stated length reaches into that padding"):
        rephase.reconstruct(loud, length=size)
    with pytest.warns(InputWarning, match="give it one number for each"):
        rephase.reconstruct(np.stack([silent, silent[:, ::-1]]), length=size)
