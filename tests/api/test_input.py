import numpy as np
import pytest
import torch

import rephase


@pytest.fixture(scope="module")
def magnitude(voice):
    return abs(rephase.STFT(512, 128).forward(voice)).astype(np.float16).astype(np.float32)


def read_only(array):
    copy = array.copy()
    copy.flags.writeable = False
    return copy


@pytest.mark.parametrize(
    ("convert", "dtype"),
    [
        (lambda s: s.astype(np.float16), np.float32),
        (lambda s: s.astype(">f4"), np.float32),
        (lambda s: s.astype(np.float64), np.float64),
        (lambda s: s.tolist(), np.float64),
        (read_only, np.float32),
        (lambda s: np.repeat(s, 2, axis=1)[:, ::2], np.float32),
        (lambda s: torch.tensor(s, requires_grad=True), np.float32),
        (lambda s: torch.tensor(s).half(), np.float32),
    ],
)
@pytest.mark.parametrize("method", ["gla", "rtisi", "mlc"])
def test_any_kind_of_array_gives_the_same_sound(magnitude, convert, dtype, method):
    found = rephase.reconstruct(convert(magnitude), method, n_iter=2)
    assert found.dtype == dtype
    np.testing.assert_allclose(found, rephase.reconstruct(magnitude, method, n_iter=2), atol=2e-3)


def test_a_batch_is_its_channels(voice):
    spectra = rephase.STFT(256).forward(voice[:12000].reshape(2, 3, 2000))
    differences = rephase.phase_differences(spectra)
    batch = rephase.reconstruct(abs(spectra), "mlc", differences=differences, init=np.angle(spectra) / 2, length=2000)
    one = {"differences": rephase.phase_differences(spectra[1, 2]), "init": np.angle(spectra[1, 2]) / 2}
    assert batch.shape == (2, 3, 2000)
    np.testing.assert_array_equal(batch[1, 2], rephase.reconstruct(abs(spectra[1, 2]), "mlc", length=2000, **one))


def test_a_seed_fixes_the_start(magnitude):
    first, again, other = (rephase.reconstruct(magnitude, "gla", n_iter=1, seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize("length", [5000, 16000, 16127, 30000])
@pytest.mark.filterwarnings("ignore::rephase.InputWarning")
def test_any_length_is_honoured(magnitude, length):
    assert len(rephase.reconstruct(magnitude, "fgla", n_iter=2, length=length)) == length


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda s: np.log(s + 1e-5), {}, "negative values.*dB.*log"),
        (lambda s: s * np.nan, {}, "NaN"),
        (lambda s: s + 0j, {"observed": np.zeros((257, 126))}, r"complex.*abs\(X\)"),
        (lambda s: s[:, :0], {}, "empty"),
        (lambda s: s[:, 0], {}, "frequency, time"),
        (lambda s: [[1, 2], [3]], {}, "rectangular"),
        (lambda s: "spec.npy", {}, "array of numbers"),
        (lambda s: np.broadcast_to(s[:, :1], (257, 10**9)), {}, "limit"),
        (np.transpose, {"n_fft": 512}, "transposed"),
        (np.transpose, {"win_length": 512}, "n_fft was taken as 250.*transposed"),
        (lambda s: s[:80], {"n_fft": 512}, "mel"),
        (np.array, {"hop_length": 512}, "leaves gaps"),
        (np.array, {"hop_length": 700, "window": "hamming"}, "leaves gaps"),
        (np.array, {"length": 10**13}, "length must be"),
        (np.array, {"method": "pgih"}, "Did you mean 'pghi'"),
        (np.array, {"method": "gla", "niter": 3}, "Did you mean 'n_iter'"),
        (np.array, {"hop_lenght": 3}, "Did you mean 'hop_length'"),
        (np.array, {"compression": "db"}, r"'compression'\.(?!.*compression)"),
        (np.array, {"method": "gla", "init": "phgi"}, "Did you mean 'pghi'"),
        (np.array, {"method": "gla", "n_iter": -1}, "n_iter must be"),
        (np.array, {"method": "gla", "init": np.zeros((3, 3))}, "init has the shape"),
        (np.array, {"quality": "fats"}, "Did you mean 'fast'"),
        (np.array, {"method": "riemannian"}, "observed="),
        (np.array, {"known": np.ones(257, bool)}, "no phase to keep"),
        (np.array, {"method": "hosoda", "observed": np.zeros((257, 126))}, "known="),
        (
            np.array,
            {"method": "hosoda", "observed": np.zeros((257, 126)), "known": np.arange(257) < 129},
            "sr=",
        ),
        (np.array, {"method": "mlc", "model": "nowhere.safetensors"}, "no model file"),
    ],
)
def test_refusals_name_the_cause(magnitude, change, options, message):
    with pytest.raises(rephase.InputError, match=message):
        rephase.reconstruct(change(magnitude), **options)
