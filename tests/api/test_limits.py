"""Input past a stated limit is refused before it takes time or memory."""

import dataclasses
import struct
import zlib

import numpy as np
import pytest
from helpers import ONE_SOURCE

import rephase
from rephase import InputError
from rephase.conventions.preset import load_preset
from rephase.solvers import registry

LAUGHS = "a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 10)
)


@pytest.mark.parametrize(
    "text",
    [LAUGHS + "window: *a9", "mean: " + "[" * 50_000 + "]" * 50_000, "mean: &a [1, *a]", "#" * 2**23 + "\nsr: 8000"],
    ids=["aliases", "deep", "endless", "large"],
)
def test_a_preset_file(tmp_path, text):
    (path := tmp_path / "preset.yaml").write_text(text)
    with pytest.raises(InputError, match="limit for a preset"):
        load_preset(path)


def test_a_preset_may_repeat_a_value_by_an_alias(tmp_path):
    (path := tmp_path / "preset.yaml").write_text("n_fft: &n 512\nwin_length: *n\nmean: &m [1, 2]\nstd: *m")
    assert (load_preset(path).win_length, load_preset(path).std) == (512, (1, 2))


@pytest.mark.parametrize("size", [9000, 13000, 100_000])
def test_a_picture_whose_header_claims_too_much(tmp_path, size):
    def chunk(content):
        return struct.pack(">I", len(content) - 4) + content + struct.pack(">I", zlib.crc32(content))

    header = b"IHDR" + struct.pack(">IIBBBBB", size, size, 8, 2, 0, 0, 0)
    (path := tmp_path / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(map(chunk, (header, b"IDAT", b"IEND"))))
    with pytest.raises(InputError, match="limit of 80,000,000"):
        rephase.invert(path, "auto", sr=16000)


@pytest.mark.parametrize("method", ONE_SOURCE)
def test_every_count_of_every_method(method):
    options = [
        option for option in dataclasses.fields(registry.solver_class(method)) if option.type in (int, int | None)
    ]
    for option in options:
        with pytest.raises(InputError, match=option.name):
            rephase.reconstruct(np.ones((33, 20)), method, **{option.name: 10**30})


@pytest.mark.parametrize(
    "call",
    [
        lambda **count: rephase.griffinlim(np.ones((33, 20)), **count),
        lambda **count: rephase.mel_to_audio(np.ones((40, 20)), **count),
        lambda **count: rephase.Stream("hifigan", **count),
        lambda **count: rephase.torch.GriffinLim(**count),
    ],
)
def test_the_iterations_of_the_other_ways_in(call):
    with pytest.raises(InputError, match="n_iter must be a whole number from 0 to 10,000,000"):
        call(n_iter=10**30)
