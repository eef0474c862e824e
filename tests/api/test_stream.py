import tracemalloc

import numpy as np
import pytest
from helpers import CAUSAL, keywords
from hypothesis import given, settings
from hypothesis import strategies as st

import rephase
from rephase import STFT

STFTS = [STFT(256, 64), STFT(255, 100, 200), STFT(128, 32, center=False), STFT(128, 96, window="hamming")]


@pytest.mark.parametrize("method", CAUSAL)
@settings(max_examples=12)
@given(st.sampled_from(STFTS), st.lists(st.integers(0, 40), max_size=12), st.integers(1, 3000), st.booleans())
def test_the_samples_are_those_of_reconstruct(voice, method, stft, cuts, length, has_length):
    magnitude, stream = abs(stft.forward(voice[3000 : 3000 + length])), rephase.Stream(stft, method)
    length = length if has_length else None
    chunks = [stream.push(piece) for piece in np.split(magnitude, sorted(cuts), axis=1)]
    joined = np.concatenate([*chunks, stream.flush(length)])
    assert joined.dtype == np.float32
    np.testing.assert_allclose(
        joined, rephase.reconstruct(magnitude, method, length=length, **keywords(stft)), atol=1e-5
    )


@pytest.mark.parametrize(
    ("method", "options", "latency"),
    [
        ("rtisi", {}, 384),
        ("rtisi_la", {}, 768),
        ("rtisi_la", {"look_ahead": 1}, 512),
        ("rtpghi", {}, 512),
        ("rtpghi", {"look_ahead": 0}, 384),
    ],
)
def test_the_latency_is_as_stated(voice, method, options, latency):
    stft = STFT(512, 128)
    stream, returned = rephase.Stream(stft, method, **options), 0
    for index, frame in enumerate(abs(stft.forward(voice)).T[:20]):
        returned += len(stream.push(frame))
        assert returned == max(0, index * 128 + 256 - latency)
    assert stream.latency == latency


@pytest.mark.parametrize("method", CAUSAL)
def test_nothing_piles_up(method):
    stream, frames = rephase.Stream(STFT(128), method), np.random.default_rng(0).random((65, 20))
    stream.push(frames)
    tracemalloc.start()
    for _ in range(100):
        stream.push(frames)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 10 * frames.nbytes


def test_refusals_lose_nothing(voice):
    stft = STFT(256)
    magnitude, stream = abs(stft.forward(voice)), rephase.Stream(stft, "rtisi_la")
    first = stream.push(magnitude[:, :30])
    for bad, message in (
        (-magnitude, "negative"),
        (magnitude[1:], "frequency bins"),
        (magnitude[None], "one channel"),
    ):
        with pytest.raises(rephase.InputError, match=message):
            stream.push(bad)
    joined = np.concatenate([first, stream.push(magnitude[:, 30:]), stream.flush()])
    np.testing.assert_allclose(joined, rephase.reconstruct(magnitude, "rtisi_la"), atol=1e-5)
    with pytest.raises(rephase.InputError, match="flushed"):
        stream.push(magnitude)
    with pytest.raises(rephase.InputError, match="whole spectrogram"):
        rephase.Stream(stft, "pghi")
