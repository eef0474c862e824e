"""Every kernel on odd shapes and architectures. `test_bounds.py` runs this file with NUMBA_BOUNDSCHECK=1.

Each case draws all its sizes from a generator that its name seeds.
The last test fails if the cases left out any array access of any kernel.
All input is float32: no index depends on the precision, and compiling for both takes much longer.
"""

import dataclasses
import importlib
from collections import defaultdict
from pathlib import Path

import numba
import numpy as np
import pytest
import torch
from helpers import NEEDS_BAND, ONE_SOURCE, keywords
from llvmlite import ir
from numba.core import cgutils
from numba.extending import is_jitted

import rephase
from rephase.dsp import atomics, simd, threads, tiles
from rephase.dsp.differences import bin_advance, window_delay
from rephase.dsp.mel import filter_bank
from rephase.networks.conv import features, streamed
from rephase.networks.conv.network import ConvNet
from rephase.networks.conv.pair import ConvPair
from rephase.networks.mel.features import Layout
from rephase.networks.mel.network import MelNet
from rephase.networks.model_file import ModelFile
from rephase.networks.predictors import load_models, load_predictor
from rephase.networks.tail.network import TailNet
from rephase.solvers import registry
from rephase.solvers.causal import Causal
from rephase.solvers.live import Live
from rephase.solvers.problem import Mel

pytestmark = pytest.mark.filterwarnings("ignore::rephase.InputWarning")

# Around the vectors' widths, and with every kind of factor: 2, 4, 5, other small primes, and large ones.
SIZES = (1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 25, 30, 31, 32, 33, 47, 48, 49, 63, 64, 65, 67, 97, 129, 131)
FFT_SIZES = (*SIZES[1:], 122, 128, 134, 200, 255, 400, 514, 1024)
OPTIONS = {
    "n_iter": (0, 1, 2, 9),
    "init": (None, None, "zero", "pghi"),
    "n_recursive": (0, 1, 3),
    "radius": (1, 5, 1000),
    "max_hop": (1, 4, 1000),
    "look_ahead": (0, 1),
    "units": ("published", "consistent"),
    "fmin": (1e-3, 50),
    "quality": ("fast", "default", "best"),
    "textbook": (False, False, True),
    "exact": (None, True, False),
}


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def draw_stft(rng, least=2):
    n_fft = pick(rng, [size for size in FFT_SIZES if size >= least])
    win_length = pick(rng, [n_fft, n_fft, int(rng.integers(least, n_fft + 1))])
    hop = pick(rng, [1 + win_length // 40, 1 + win_length // 4, win_length, int(rng.integers(1, win_length + 1))])
    window = "hann" if 2 * hop < win_length else pick(rng, ["hamming", "boxcar"])
    pad_mode = pick(rng, ["constant", "reflect", "symmetric", "edge", "linear_ramp"])
    return rephase.STFT(n_fft, hop, win_length, window, rng.random() < 0.7, pad_mode)


def draw_spectrum(rng, stft):
    """Return the complex (frequency, time) of noise or of a tone, of which some bins may be zero."""
    n = np.arange(max(1, stft.n_samples(pick(rng, SIZES))))
    tone = (n * rng.uniform(0.005, 0.2)) % 1 - 0.5
    spectrum = stft.forward(pick(rng, [tone, rng.standard_normal(len(n))]).astype(np.float32))
    return spectrum * (rng.random(spectrum.shape) < pick(rng, [1, 1, 1, 0.8, 0.02]))


@pytest.fixture(scope="module", autouse=True)
def executed():
    """Map each compiled function's name to one flag for each of its bounds checks. A check sets its flag as it runs."""
    assert numba.config.BOUNDSCHECK
    flags, check = defaultdict(list), cgutils.do_boundscheck

    def flagged(context, builder, *arguments, **options):
        flags[builder.function.name].append(flag := np.zeros(1, np.int8))
        builder.store(ir.IntType(8)(1), ir.IntType(64)(flag.ctypes.data).inttoptr(ir.IntType(8).as_pointer()))
        check(context, builder, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cgutils, "do_boundscheck", flagged)
        yield flags


@pytest.fixture
def rng(request, monkeypatch):
    """Return a case's own generator. Half of the cases also split their work as that of a long input is split."""
    rng = np.random.default_rng(list(request.node.name.encode()))
    if rng.random() < 0.5:
        monkeypatch.setattr(threads, "thread_count", lambda: 3)
        monkeypatch.setattr(tiles, "_BINS_PER_THREAD", 1)
        monkeypatch.setattr(streamed, "_BINS_PER_CHUNK", 1)
        monkeypatch.setattr(streamed, "_LEAST_FRAMES", 5)
    return rng


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("method", ONE_SOURCE)
def test_methods(rng, method, seed):
    stft = draw_stft(rng, 30 if method in NEEDS_BAND else 2)
    spectrum = draw_spectrum(rng, stft)
    (n_bins, n_frames), solver = spectrum.shape, registry.solver_class(method)
    options = {each.name: pick(rng, OPTIONS[each.name]) for each in dataclasses.fields(solver) if each.name in OPTIONS}
    if options.get("exact") is False:
        options["init"] = None
    if issubclass(solver, Causal):
        stream = rephase.Stream(stft, method, **{name: value for name, value in options.items() if name != "init"})
        for frames in np.array_split(abs(spectrum), 3, axis=1):
            stream.push(frames)
        stream.flush()
    if registry.create(method, options).uses_first_stage and rng.random() < 0.5:
        options["differences"] = rephase.phase_differences(spectrum, {1, *rng.integers(1, n_bins, 2).tolist()})
    if method in NEEDS_BAND:
        options["known"] = np.arange(n_bins) < rng.integers(2, n_bins + 1)
    elif rng.random() < 0.3:
        options["known"] = rng.random(spectrum.shape) < rng.random()
    if "known" in options or method == "riemannian" or rng.random() < 0.3:
        options["observed"] = np.angle(spectrum + pick(rng, [0, 1]))
    length = max(1, stft.n_samples(n_frames) + pick(rng, [0, 0, -1, 1, stft.hop_length - 1, 3 * stft.n_fft]))
    options |= keywords(stft) | {"pad_mode": stft.pad_mode, "sr": pick(rng, [1000, 16000]), "length": length}
    try:
        signal = rephase.reconstruct(abs(spectrum), method, **options)
    except rephase.InputError as error:
        if not str(error).startswith("No pitch"):  # the drawn window or band is too short to show any
            raise
    else:
        assert signal.shape == (length,)
        assert np.isfinite(signal).all()


@pytest.mark.parametrize("seed", range(24))
def test_stretching(rng, seed):
    n_fft = pick(rng, FFT_SIZES)
    signal = rng.standard_normal((*pick(rng, [(), (3,)]), 9 * pick(rng, SIZES)), np.float32)
    sizes = {"n_fft": n_fft, "hop_length": int(rng.integers(min(2, n_fft), n_fft + 1)), "window": "hamming"}
    sound = rephase.time_stretch(signal, rate=pick(rng, [0.5, 1.3, 9]), stereo=True, **sizes)
    assert np.isfinite(sound).all()


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e30])
@pytest.mark.parametrize("method", [name for name in ONE_SOURCE if name not in NEEDS_BAND])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_value_that_no_magnitude_has_is_never_an_index(method, value):
    """`reconstruct` refuses these, but a solver may be called on any `Problem`."""
    stft = rephase.STFT(64)
    spectrum = stft.forward(np.random.default_rng(0).standard_normal(300, np.float32))
    magnitude = abs(spectrum)
    magnitude[5, 7] = value
    problem = rephase.Problem(magnitude, stft, observed=np.angle(spectrum), first_stage=load_predictor())
    options = {"n_iter": 2} if hasattr(registry.solver_class(method), "n_iter") else {}
    try:
        assert registry.create(method, options)(problem).shape == magnitude.shape
    except rephase.InputError as error:
        assert "NaN or infinite" in str(error)


def draw_channels(rng):
    return pick(rng, [4, 8, 12, 16, 20, 32, 36, 48])


def draw_dilations(rng):
    return [[pick(rng, [1, 1, 2, 3, 16, 17, 300]) for _ in range(2)] for _ in range(rng.integers(4))]


def loaded(network, folder, seed):
    """Give the network random weights, of which none is zero, and return the predictor of its model file."""
    torch.manual_seed(seed)
    with torch.no_grad():
        for weights in network.parameters():
            weights.normal_(0, 0.06)
    ModelFile(network.kind, network.architecture, network.weights()).save(folder / "model.safetensors")
    return load_predictor(folder)


def in_torch(function, inputs, conditions):
    """Return a network's outputs for inputs (channels, time, frequency), and run its backward pass too."""
    outputs = function(torch.from_numpy(inputs).permute(1, 2, 0), torch.from_numpy(conditions))
    sum(each.sum() for each in outputs).backward()
    return [each.detach().numpy() for each in outputs]


def assert_same_differences(found, x, y, stft):
    """Compare with torch's vectors (1 + hops, time, frequency), as far as those reach in frequency."""
    planes = [found.time_confidence.T * np.exp(1j * (found.time.T - bin_advance(stft)[: len(found.time)]))]
    for hop, angle in found.frequency.items():
        planes.append(found.frequency_confidence[hop].T * np.exp(1j * (angle.T - hop * window_delay(stft))))
    for plane, expected in zip(planes, x + 1j * y, strict=False):
        plane = plane[:, : expected.shape[1]]
        np.testing.assert_allclose(plane, expected[: len(plane), : plane.shape[1]], rtol=2e-3, atol=2e-3)


def assert_streams(rng, frames, *arguments, **options):
    stream = rephase.Stream(*arguments, "auto", look_ahead=pick(rng, [0, 1, 2, 7]), **options)
    assert np.isfinite(np.concatenate([stream.push(frames), stream.flush()])).all()


@pytest.mark.parametrize("seed", range(40))
def test_conv_networks(rng, tmp_path, seed):
    network, stft = ConvNet(draw_channels(rng), draw_dilations(rng), 1 + seed % 8), draw_stft(rng)
    predictor, problem = loaded(network, tmp_path, seed), rephase.Problem(abs(draw_spectrum(rng, stft)), stft)
    x, y = in_torch(network, features.inputs(problem.frames, stft), features.conditions(stft))
    assert_same_differences(predictor(problem), x, y, stft)
    assert np.isfinite(rephase.reconstruct(problem.magnitude, model=tmp_path, exact=True, **keywords(stft))).all()
    assert_streams(rng, problem.magnitude, stft, model=tmp_path, exact=True)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.usefixtures("no_skipping")
def test_conv_pairs(rng, tmp_path, seed):
    network, stft = ConvPair(draw_channels(rng), draw_dilations(rng), draw_dilations(rng), 1 + seed % 8), draw_stft(rng)
    predictor, spectrum = loaded(network, tmp_path, seed), draw_spectrum(rng, stft)
    problem = rephase.Problem(abs(spectrum), stft)
    inputs = np.pad(features.inputs(problem.frames, stft), [(0, features.N_OBSERVED_INPUTS), (0, 0), (0, 0)])
    conditions = features.restorer_conditions(stft, False, False)
    vectors, log_gain, error, _ = in_torch(network.restorer.all_outputs, inputs, conditions)
    found = predictor.restore(problem, None)
    assert_same_differences(found.differences, *vectors, stft)
    np.testing.assert_allclose(np.log(found.gain), log_gain, atol=2e-3)
    np.testing.assert_allclose(predictor.expected_error(problem.frames, stft, 0), error, rtol=2e-3)
    options = {"model": tmp_path, "observed": np.angle(spectrum + 1), "exact": False, **keywords(stft)}
    assert np.isfinite(rephase.reconstruct(problem.magnitude, **options)).all()
    assert_streams(rng, problem.magnitude, stft, model=tmp_path, exact=pick(rng, OPTIONS["exact"]))


@pytest.mark.parametrize("seed", range(12))
def test_tail_networks(rng, tmp_path, seed):
    stages = [[dilation for dilation, _ in draw_dilations(rng)] for _ in range(1 + seed % 3)]
    loaded(TailNet(pick(rng, [16, 32, 48]), stages), tmp_path, seed)
    n_fft = pick(rng, [128, 134, 142, 200, 514])
    stft = rephase.STFT(n_fft, n_fft // 2, window=pick(rng, ["hann", "sqrt_hann"]))
    assert_streams(rng, abs(draw_spectrum(rng, stft)), stft, model=tmp_path, exact=True)


def draw_mel(rng):
    """Return the `Problem` of a mel spectrogram, and the arguments of `mel_to_audio` for it."""
    stft, sr, power = draw_stft(rng, 15), pick(rng, [2000, 8000, 16000, 44100]), pick(rng, [1.0, 2.0, 1.5])
    edges = {"fmin": pick(rng, [0, sr / 20]), "fmax": pick(rng, [sr / 2, sr / 5])}
    bank = filter_bank(sr, stft.n_fft, int(rng.integers(1, stft.n_bins // 2)), **edges)
    mel = Mel((bank @ abs(draw_spectrum(rng, stft)) ** power).astype("f4"), bank, power)
    return rephase.Problem(mel.first_guess(), stft, sr, mel=mel), {"sr": sr, "power": power, **edges, **keywords(stft)}


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.usefixtures("no_skipping")
def test_mel_networks(rng, tmp_path, seed):
    network = MelNet(draw_channels(rng), draw_dilations(rng), draw_channels(rng), draw_dilations(rng), 1 + seed % 8)
    predictor, (problem, arguments) = loaded(network, tmp_path, seed), draw_mel(rng)
    layout = Layout(problem.mel.bank, problem.mel.power, problem.stft, problem.sr)
    guess = layout.guess(problem.frames, problem.mel.relative_to(problem.magnitude))
    vectors, _, logit = in_torch(network.low.all_outputs, layout.low_inputs(guess), layout.conditions)
    found, own = predictor.restore_mel(problem), np.s_[..., : max(0, layout.n_low - 4)]  # the rest is the other's
    assert_same_differences(found.differences, *vectors[own], problem.stft)
    np.testing.assert_allclose(found.logit[own], logit[own], atol=2e-3)
    shipped = rephase.mel_to_audio(problem.mel.spectrogram, n_iter=2, exact=pick(rng, OPTIONS["exact"]), **arguments)
    assert np.isfinite(shipped).all()
    live = Live(look_ahead=pick(rng, [0, 1, 4]), exact=pick(rng, OPTIONS["exact"]))
    assert np.isfinite(live(load_models(tmp_path).attach(problem))).all()


def test_a_layer_that_is_one_weight_short_is_caught(monkeypatch):
    def short(weights, n_axes=1, padded=streamed._padded):
        return padded(weights, n_axes)[:-1] if n_axes > 1 else padded(weights)

    monkeypatch.setattr(streamed, "_padded", short)
    with pytest.raises(IndexError):
        rephase.mel_to_audio(np.ones((40, 9), "f4"), n_fft=512)


@pytest.mark.parametrize(
    ("access", "dtype", "count"),
    [
        (lambda array, index: simd.store(np.empty(64), 0, simd.load(array, index)), "f8", simd.NARROW),
        (lambda array, index: simd.store(np.empty(64), 0, simd.load_wide(array, index)), "f8", simd.WIDE),
        (lambda array, index: simd.store(array, index, simd.load(np.ones(64), 0)), "f8", simd.NARROW),
        (lambda array, index: simd.load_one(array, index), "f8", 1),
        (lambda array, index: simd.store_one(array, index, 0), "f8", 1),
        (lambda array, index: atomics.swap_if(array, index, 0, 1), "i8", 1),
    ],
    ids=["load", "load_wide", "store", "load_one", "store_one", "swap_if"],
)
def test_our_own_accesses_are_checked_to_the_element(access, dtype, count):
    access, memory = numba.njit(access), np.zeros(100, dtype)
    array = memory[30:70].reshape(2, 20)
    for index in (0, array.size - count):
        access(array, index)
    for beyond in ((array, -1), (array, array.size - count + 1), (array[:0], 0)):
        with pytest.raises(IndexError):
            access(*beyond)
    assert not memory[:30].any()
    assert not memory[70:].any()


def test_the_cases_above_ran_every_kernel(executed):
    package, kernels = Path(rephase.__file__).parent, set()
    for path in package.rglob("*.py"):
        if "jit" in path.read_text(encoding="utf-8"):
            module = importlib.import_module(".".join(path.relative_to(package.parent).with_suffix("").parts))
            kernels |= {each for each in vars(module).values() if is_jitted(each)}
    assert len(kernels) > 60
    assert sum(map(len, executed.values())) > 500

    def has_run(kernel):
        """Tell whether all its array accesses ran, for one of the types that it was compiled for."""
        return any(np.all(executed[each.fndesc.mangled_name]) for each in kernel.overloads.values())

    assert sorted(f"{each.__module__}.{each.__name__}" for each in kernels if not has_run(each)) == []
