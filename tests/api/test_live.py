"""Streams with the shipped models."""

import tracemalloc
from functools import partial
from itertools import cycle, pairwise

import numba
import numpy as np
import pytest
import soxr
from helpers import convergence
from hypothesis import given, settings
from hypothesis import strategies as st

import rephase
from rephase import STFT, InputError, InputWarning, PhaseDifferences, Stream
from rephase.data.degrade import blurred
from rephase.solvers.live import LinearEngine
from rephase.solvers.plan import Start, collected_plans

SPEECH = STFT(512, 128)
HALF = STFT(512, 256, window="sqrt_hann")
KINDS = ("exact", "blurred", "hifigan", "half")


def frames_of(signal, kind):
    """Return the frames of a signal at 16 kHz, and the first arguments of their stream."""
    if kind == "hifigan":
        return rephase.spectrogram(soxr.resample(signal, 16000, 22050), "hifigan"), ("hifigan",)
    if kind == "half":
        return abs(HALF.forward(signal)), (HALF,)
    magnitude = abs(SPEECH.forward(signal))
    return magnitude if kind == "exact" else blurred(magnitude, 1, 0.7), (SPEECH, "auto")


def played(frames, *arguments, cuts=(), length=None, **options):
    stream = Stream(*arguments, **options)
    return np.concatenate([*map(stream.push, np.split(frames, sorted(cuts), axis=1)), stream.flush(length)])


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=4)
@given(st.lists(st.integers(0, 90), min_size=1, max_size=30), st.integers(0, 5))
def test_the_samples_do_not_depend_on_how_the_frames_are_split(voice, kind, cuts, look_ahead):
    frames, arguments = frames_of(voice, kind)
    whole = played(frames, *arguments, look_ahead=look_ahead)
    np.testing.assert_array_equal(played(frames, *arguments, cuts=cuts, look_ahead=look_ahead), whole)


@pytest.mark.parametrize("look_ahead", [0, 1, 4])
@pytest.mark.parametrize("kind", KINDS[:3])
def test_later_frames_change_no_earlier_sample(voice, kind, look_ahead):
    frames, arguments = frames_of(voice, kind)
    changed, (hop, padding) = frames.copy(), (256, 384) if kind == "hifigan" else (128, 256)
    changed[:, 60:] = frames[:, :59:-1] + 2  # a later peak too
    first, second = (played(each, *arguments, look_ahead=look_ahead) for each in (frames, changed))
    stream = Stream(*arguments, look_ahead=look_ahead)
    due = 59 * hop + 4 * hop - padding - stream.latency  # the end of frame 59, less the latency
    assert stream.latency == (3 + look_ahead) * hop
    assert [len(stream.push(frame)) for frame in frames.T[:60]][-20:] == [hop] * 20
    np.testing.assert_array_equal(first[:due], second[:due])
    assert np.abs(first - second)[due : due + (4 + look_ahead) * hop].max() > 1e-3


@pytest.mark.parametrize(("kind", "look_ahead", "least"), [("exact", 0, 4.1), ("exact", 1, 4.35), ("blurred", 1, 3.9)])
def test_speech_sounds_good(speakers, kind, look_ahead, least):
    sounds = [played(frames_of(x, kind)[0], SPEECH, "auto", length=len(x), look_ahead=look_ahead) for x in speakers[:5]]
    assert np.median([rephase.metrics.pesq(x, y, 16000) for x, y in zip(speakers, sounds, strict=False)]) > least


@pytest.mark.parametrize("look_ahead", [0, 1, 4])
def test_the_tail_model_sees_no_frame_beyond_the_look_ahead(voice, look_ahead):
    frames = frames_of(voice, "half")[0]
    changed = np.hstack([frames[:, :40], frames[:, :39:-1] + 2])
    first, second = (played(each, HALF, look_ahead=look_ahead, exact=True) for each in (frames, changed))
    due = (39 - look_ahead) * 256
    np.testing.assert_array_equal(first[:due], second[:due])
    assert np.abs(first - second)[due : due + (1 + look_ahead) * 256].max() > 1e-3


@pytest.mark.parametrize(
    ("window", "look_ahead", "least"), [("sqrt_hann", 0, 0.3), ("sqrt_hann", 1, 0.1), ("hann", 0, 0.05)]
)
def test_at_half_overlap_the_tail_model_beats_the_first_stage(speakers, window, look_ahead, least):
    stft, gains = STFT(512, 256, window=window), []
    for x in (each[:48000] for each in speakers[:5]):
        sounds = (played(abs(stft.forward(x)), stft, length=len(x), look_ahead=look_ahead, n_iter=n) for n in (None, 4))
        gains.append(np.subtract(*(rephase.metrics.pesq(x, y, 16000) for y in sounds)))
    assert np.median(gains) > least


def test_the_whole_call_takes_the_tail_model_under_a_square_root_hann_window(speakers):
    gains = []
    for x in (each[:48000] for each in speakers[:5]):
        invert = partial(rephase.reconstruct, abs(HALF.forward(x)), hop_length=256, window="sqrt_hann", length=len(x))
        with collected_plans() as plans:
            sounds = invert(), invert(n_iter=56), invert(quality="fast")
        assert [plan.start for plan in plans] == [Start.TAIL_MODEL, Start.LOUD_BINS, Start.PGHI]
        gains.append(np.subtract(*(rephase.metrics.pesq(x, y, 16000) for y in sounds[:2])))
    assert np.median(gains) > 0.05


def test_the_tail_model_goes_on_across_the_pieces_of_a_long_input(voice, monkeypatch):
    magnitude = abs(HALF.forward(voice))
    invert = partial(rephase.reconstruct, magnitude, hop_length=256, window="sqrt_hann", exact=True)
    whole = invert()
    monkeypatch.setattr("rephase.solvers.one_pass.tail.spans", lambda _: [(0, 1), (1, 30), (30, magnitude.shape[1])])
    np.testing.assert_allclose(invert(), whole, atol=1e-6)


def test_blur_is_noticed_under_a_square_root_hann_window(speakers):
    for x in (each[:48000] for each in speakers[:4]):
        magnitude = abs(HALF.forward(x))
        with collected_plans() as plans:
            for array in (magnitude, blurred(magnitude, 1, 0.7)):
                rephase.reconstruct(array, hop_length=256, window="sqrt_hann", quality="fast")
                played(array, HALF)
        assert [plan.verdict.is_exact for plan in plans] == [True, True, False, False]


@pytest.mark.parametrize(
    ("stft", "look_ahead"), [(STFT(512, 256), 1), (STFT(512, 256, window="hamming"), 0), (SPEECH, 0)]
)
def test_other_streams_keep_the_first_stage(voice, stft, look_ahead):
    with collected_plans() as plans:
        played(abs(stft.forward(voice))[:, :8], stft, look_ahead=look_ahead, exact=True)
    assert (plans[-1].start, plans[-1].n_iter) == (Start.FIRST_STAGE, 4)


def test_the_tail_model_and_the_restorer_continue_each_others_phase(speech, monkeypatch):
    def convergence_with(verdicts):
        stream, chunks = Stream(HALF, look_ahead=0), []
        for frame, is_exact in zip(frames_of(signal, "half")[0].T, cycle(verdicts)):
            monkeypatch.setattr(LinearEngine, "is_exact", is_exact)
            chunks.append(stream.push(frame))
        return convergence(signal, np.concatenate([*chunks, stream.flush(len(signal))]), HALF)

    signal = speech[:32000]
    assert convergence_with([True, True, False, False]) < convergence_with([False]) + 1


def test_a_mel_stream_is_near_the_whole_call(speakers):
    gaps = []
    for x in (soxr.resample(each, 16000, 22050) for each in speakers[:3]):
        mel = rephase.spectrogram(x, "hifigan")
        whole, live = rephase.invert(mel, "hifigan", length=len(x)), played(mel, "hifigan", length=len(x))
        gaps.append(rephase.metrics.pesq(x, whole, 22050) - rephase.metrics.pesq(x, live, 22050))
    assert np.mean(gaps) < 0.2


@pytest.mark.parametrize(("preset", "sr", "most"), [("torchaudio", 16000, -12), ("kaldi", 16000, -8)])
def test_a_preset_has_the_length_and_the_level_of_invert(speech, preset, sr, most):
    x = soxr.resample(speech[:32000], 16000, sr)
    frames, stream = rephase.spectrogram(x, preset), Stream(preset)
    sound = np.concatenate([*map(stream.push, frames if preset == "kaldi" else frames.T), stream.flush()])
    assert len(sound) == len(rephase.invert(frames, preset))
    assert convergence(x[: len(sound)], sound, STFT(1024)) < most


def test_the_verdict_follows_the_source_without_a_click(speech):
    exact, inexact = (frames_of(speech, kind)[0] for kind in ("exact", "blurred"))
    for frames, is_exact in ((exact, True), (inexact, False), (np.hstack([exact[:, :100], inexact[:, 100:]]), False)):
        with collected_plans() as plans:
            sound = played(frames, SPEECH, "auto", length=len(speech))
        assert plans[-1].verdict.is_exact == is_exact
        # A click would put energy into bins that were quiet.
        excess = np.maximum(abs(SPEECH.forward(sound)) - 3 * np.maximum(exact, inexact), 0)
        assert np.square(excess).sum(axis=0).max() < 1e-3 * np.square(exact).sum(axis=0).max()


@pytest.mark.parametrize(("stft", "exact"), [(SPEECH, None), (SPEECH, True), (SPEECH, False), (HALF, True)])
def test_silence_a_bang_and_what_follows(voice, stft, exact):
    bang = 300 * np.random.default_rng(0).standard_normal(800).astype(np.float32)
    signal = np.concatenate([np.zeros(8000, np.float32), 1e-4 * voice[:4000], bang, *[voice] * 12])
    sound = played(abs(stft.forward(signal)), stft, "auto", length=len(signal), exact=exact)
    assert not sound[:7000].any()
    assert convergence(signal[8000:11000], sound[8000:11000], SPEECH) < -10
    assert convergence(signal[:14000], sound[:14000], SPEECH) < -8
    assert convergence(voice, sound[-len(voice) :], SPEECH) < -15


@pytest.mark.parametrize("kind", KINDS)
def test_nothing_piles_up(voice, kind):
    frames, arguments = frames_of(voice, kind)
    stream, held = Stream(*arguments), []
    tracemalloc.start()
    for _ in range(8):
        stream.push(frames)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] - held[3] < 100_000


@pytest.mark.parametrize("kind", KINDS)
def test_no_push_waits_for_a_kernel(voice, kind):
    frames, arguments = frames_of(voice, kind)
    stream = Stream(*arguments)
    with numba.core.event.install_recorder("numba:compiler_lock") as taken:  # to compile a kernel, or to load one
        stream.push(frames)
    assert not taken.buffer


def part(differences, start, stop):
    frequency = {hop: each[:, start:stop] for hop, each in differences.frequency.items()}
    return PhaseDifferences(differences.time[:, max(0, start - 1) : stop - 1], frequency)


@pytest.mark.parametrize("look_ahead", [0, 3])
def test_a_callers_differences_drive_the_second_stage(voice, look_ahead):
    spectrum = SPEECH.forward(voice)
    true, stream = rephase.phase_differences(spectrum), Stream(SPEECH, "auto", look_ahead=look_ahead, exact=True)
    edges = [0, 1, 2, 9, 50, spectrum.shape[1]]
    chunks = [stream.push(abs(spectrum[:, a:b]), part(true, a, b)) for a, b in pairwise(edges)]
    with pytest.raises(InputError, match="every push"):
        stream.push(abs(spectrum))
    sound = np.concatenate([*chunks, stream.flush(len(voice))])
    own = played(abs(spectrum), SPEECH, "auto", length=len(voice), look_ahead=look_ahead)
    assert convergence(voice, sound, SPEECH) < convergence(voice, own, SPEECH) - 10


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (["librosa_mel"], {"relative_to_peak": True, "compression": "db"}, "as peak="),
        (["riffusion"], {}, "whole picture"),
        (["auto"], {}, "Run detect"),
        (["hifigan", "rtisi"], {}, "takes the method auto"),
        (["hifigan"], {"look_ahed": 1}, "look_ahead"),
        ([SPEECH, "auto"], {"look_ahead": -1}, "look_ahead"),
    ],
)
def test_what_cannot_be_streamed_says_why(arguments, options, message):
    with pytest.raises(InputError, match=message):
        Stream(*arguments, **options)


def test_frames_that_do_not_fit_the_preset_are_pointed_out(speech):
    mel = frames_of(speech, "hifigan")[0]
    with pytest.raises(InputError, match="80 mel bands"):
        Stream("hifigan").push(mel[:64])
    with pytest.warns(InputWarning):
        played(mel / np.log(10), "hifigan")
