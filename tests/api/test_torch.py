import copy
import inspect
import pickle

import numpy as np
import pytest
import torch
from helpers import convergence, keywords
from torch.autograd import forward_ad

import rephase
from rephase import STFT, InputError
from rephase.torch import ConsistencyLoss, GriffinLim, Invert, Reconstruct

SETTINGS = [
    {},
    {"n_fft": 512, "hop_length": 128, "power": 1.0, "length": 8100},
    {"n_fft": 255, "win_length": 200, "hop_length": 70, "window_fn": torch.hamming_window, "momentum": 0},
    {"n_fft": 256, "window_fn": torch.kaiser_window, "wkwargs": {"periodic": True, "beta": 6.0}, "n_iter": 3},
    {"n_fft": 128, "pad_mode": "constant", "n_iter": 0},
    {"n_fft": 128, "rand_init": False, "n_iter": 2},
    {"n_fft": 128, "hop_length": 32, "center": False, "window_fn": torch.hamming_window, "n_iter": 5},
]


def spectrum(signal, module):
    flat = torch.stft(signal.flatten(0, -2), **keywords(module), pad_mode=module.pad_mode, return_complex=True)
    return flat.unflatten(0, signal.shape[:-1])


@pytest.fixture
def clips(voice):
    noise = 0.01 * np.random.default_rng(0).standard_normal((2, 2, 8100), np.float32)
    return torch.from_numpy(noise + np.stack([voice[:8100], voice[-8100:]]))


def by_the_equations(module, given):
    magnitude = given.flatten(0, -3) ** (1 / module.power)
    phasors, previous = (torch.rand if module.rand_init else torch.ones)(magnitude.shape, dtype=torch.cfloat), 0
    for _ in range(module.n_iter):
        rebuilt = spectrum(torch.istft(magnitude * phasors, **keywords(module), length=module.length), module)
        phasors, previous = torch.sgn((1 + module.momentum) * rebuilt - module.momentum * previous), rebuilt
    return torch.istft(magnitude * phasors, **keywords(module), length=module.length).unflatten(0, given.shape[:-2])


@pytest.mark.parametrize("needs_gradient", [False, True])
@pytest.mark.parametrize("settings", SETTINGS)
def test_both_ways_give_the_sound_of_torchs_own_transforms(clips, settings, needs_gradient):
    module = GriffinLim(**settings)
    given = spectrum(clips, module).abs() ** module.power
    torch.manual_seed(0)
    expected = by_the_equations(module, given)
    torch.manual_seed(0)
    found = module(given.requires_grad_(needs_gradient))
    assert (found.shape, found.dtype, found.requires_grad) == (expected.shape, torch.float32, needs_gradient)
    assert (found - expected).norm() < 5e-3 * expected.norm()


def test_griffin_lim_has_torchaudios_arguments_and_state():
    parameters = list(inspect.signature(GriffinLim).parameters.values())[:10]
    assert [(each.name, each.default) for each in parameters] == [
        *[("n_fft", 400), ("n_iter", 32), ("win_length", None), ("hop_length", None)],
        *[("window_fn", torch.hann_window), ("power", 2.0), ("wkwargs", None), ("momentum", 0.99)],
        *[("length", None), ("rand_init", True)],
    ]
    assert list(GriffinLim().state_dict()) == ["window"]


def test_the_kernels_run_unless_a_derivative_is_wanted(monkeypatch):
    module, given, used = GriffinLim(16, 2), torch.rand(9, 6), []
    monkeypatch.setattr(GriffinLim, "_in_kernels", lambda self, *_: used.append(1) or torch.zeros(1, 40))
    module(given)
    with torch.no_grad():
        module(given.clone().requires_grad_())
    assert len(used) == 2
    with forward_ad.dual_level():
        assert forward_ad.unpack_dual(module(forward_ad.make_dual(given, given))).tangent.any()
    module.window.requires_grad_()
    assert torch.autograd.grad(module(given).sum(), module.window)[0].any()
    assert len(used) == 2


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "record", [torch.jit.trace, lambda module, given: torch.export.export(module, (given,)).module()]
)
def test_a_recorded_module_follows_its_input(record):
    module, (first, second) = GriffinLim(16, 2, rand_init=False), torch.rand(2, 9, 6)
    torch.testing.assert_close(record(module, first)(second), module(second), atol=1e-4, rtol=0)


@pytest.mark.parametrize("power", [1, 2])
def test_griffin_lims_gradient_is_the_numerical_one(power):
    module = GriffinLim(8, 3, hop_length=2, power=power, length=13).double()

    def seeded(given):
        torch.manual_seed(0)
        return module(given)

    torch.manual_seed(1)
    assert torch.autograd.gradcheck(seeded, (torch.rand(2, 5, 7, dtype=torch.float64) + 0.1).requires_grad_())


def test_silence_has_a_finite_gradient(clips):
    given = spectrum(torch.cat([clips[0], 0 * clips[0]], dim=-1), GriffinLim()).requires_grad_()
    power = given.detach().abs().square().requires_grad_()
    (GriffinLim(n_iter=4)(power).square().sum() + ConsistencyLoss()(0 * given)).backward()
    assert power.grad.isfinite().all() and power.grad.any() and given.grad.isfinite().all()


@pytest.mark.parametrize("length", [7900, 8190])
def test_a_length_trims_or_pads_alike_in_both_ways(clips, length):
    module = GriffinLim(128, 3, hop_length=32, length=length, rand_init=False)
    given = spectrum(clips[0], module).abs() ** 2
    plain, tracked = module(given), module(given.clone().requires_grad_())
    assert plain.shape == (2, length)
    torch.testing.assert_close(plain[:, :8100], tracked[:, :8100], atol=1e-3, rtol=0)


def test_the_loss_is_the_metric(clips):
    loss = ConsistencyLoss(256, hop_length=64, length=8100, reduction="none")
    true = spectrum(clips, loss)
    damaged = true * torch.rand(true.shape)
    stft = STFT(256, 64, pad_mode="reflect")
    expected = [[rephase.metrics.consistency(each, stft, 8100) for each in row] for row in damaged]
    np.testing.assert_allclose(10 * loss(damaged).log10(), expected, atol=1e-3)
    assert loss(true).max() < 1e-10
    assert ConsistencyLoss(256, hop_length=64, length=8100)(damaged) == loss(damaged).mean()


def test_the_losss_gradient_is_the_numerical_one():
    torch.manual_seed(0)
    given = torch.randn(2, 5, 7, dtype=torch.complex128, requires_grad=True)
    assert torch.autograd.gradcheck(ConsistencyLoss(8, hop_length=2).double(), given)


def test_descending_the_loss_finds_a_phase(clips):
    loss = ConsistencyLoss(128, hop_length=32)
    magnitude = spectrum(clips[0, :, 2000:4000], loss).abs()
    phase = (2 * torch.pi * torch.rand(magnitude.shape)).requires_grad_()
    optimiser = torch.optim.Adam([phase], lr=0.3)
    for _ in range(60):
        optimiser.zero_grad()
        (found := loss(torch.polar(magnitude, phase))).backward()
        optimiser.step()
    assert found < 0.05  # a random phase has 0.75


def test_reconstruct_sounds_better_in_griffin_lims_place(speech):
    settings = {"n_fft": 512, "hop_length": 128, "length": len(speech)}
    given = spectrum(torch.from_numpy(speech)[None], GriffinLim(**settings)).abs() ** 2
    ours, theirs = (convergence(speech, kind(**settings)(given)[0], STFT(512)) for kind in (Reconstruct, GriffinLim))
    assert ours < theirs - 10


def test_reconstruct_passes_on_its_options_and_a_phase(clips):
    module = Reconstruct(128, power=1, method="fgla", n_iter=2, length=8100)
    true = spectrum(clips, module)
    torch.testing.assert_close(module(true.abs(), observed=true.angle()), clips, atol=1e-4, rtol=0)


@pytest.mark.parametrize("preset", ["hifigan", "kaldi", "scipy_stft"])
def test_invert_is_the_function(clips, preset):
    given = rephase.spectrogram(clips[0, :, :4000], preset)
    found, imagined = (Invert(preset)(torch.from_numpy(given).to(device)) for device in ("cpu", "meta"))
    np.testing.assert_array_equal(found, rephase.invert(given, preset))
    assert (imagined.shape, imagined.dtype, imagined.is_meta) == (found.shape, found.dtype, True)


@pytest.mark.parametrize("moved", [False, True])
def test_results_are_on_the_inputs_device(moved):
    given, device = torch.empty(3, 2, 201, 11, device="meta", requires_grad=True), "meta" if moved else "cpu"
    for module in (GriffinLim(n_iter=2), Reconstruct()):
        sound = module.to(device)(given)
        assert (sound.shape, sound.is_meta) == ((3, 2, 2000), True)
    loss = ConsistencyLoss().to(device)(torch.polar(given, given)) + GriffinLim(n_iter=2).to(device)(given).sum()
    loss.backward()
    assert given.grad.is_meta


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float64, torch.int32])
@pytest.mark.parametrize(
    "module", [GriffinLim(64, 2, rand_init=False), Reconstruct(64, method="pghi")], ids=["gl", "pghi"]
)
def test_the_result_has_the_inputs_precision(module, dtype):
    given = torch.randint(1, 9, (33, 20), generator=torch.Generator().manual_seed(0))
    found = pickle.loads(pickle.dumps(copy.deepcopy(module)))(given.to(dtype))
    assert found.dtype == (dtype if dtype.is_floating_point else torch.float32)
    torch.testing.assert_close(found.float(), module(given.float()), atol=0.01, rtol=0)


@pytest.mark.parametrize("module", [Reconstruct(64, method="pghi"), Invert("scipy_stft", method="pghi")], ids=str)
def test_a_module_without_a_gradient_refuses_to_train(module):
    given = torch.rand(33, 20, requires_grad=True)
    with pytest.raises(InputError, match="no gradient"):
        (module(given).sum() + given.sum()).backward()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: GriffinLim()(torch.rand(257, 9)), "257 frequency bins"),
        (lambda: GriffinLim()(torch.rand(9, 201)), "transposed"),
        (lambda: GriffinLim()(torch.rand(201)), "frequency, time"),
        (lambda: GriffinLim()(torch.rand(201, 2)), "too few"),
        (lambda: GriffinLim()(np.ones((201, 9))), "tensor"),
        (lambda: GriffinLim()(torch.rand(201, 9).log().requires_grad_()), "dB"),
        (lambda: GriffinLim()(torch.full((201, 9), torch.nan)), "NaN"),
        (lambda: GriffinLim()(torch.rand(201, 9, dtype=torch.cfloat)), "complex"),
        (lambda: ConsistencyLoss()(torch.rand(201, 9)), "complex"),
        (lambda: GriffinLim(momentum=1), "momentum"),
        (lambda: GriffinLim(hop_length=500), "gaps"),
        (lambda: GriffinLim(power=0), "power"),
        (lambda: Reconstruct(qualty="best"), "quality"),
        (lambda: Invert("hifi-gan"), "hifigan"),
        (lambda: Invert("hifigan", hop=200), "hop_length"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


@pytest.mark.parametrize("module", [Reconstruct(128, quality="fast"), Invert("torchaudio", n_fft=128)], ids=str)
def test_a_compiled_model_may_hold_a_module_that_runs_on_the_cpu(clips, module):
    given = spectrum(clips, GriffinLim(128)).abs()

    def model(magnitude):
        return 2 * module(magnitude**2)

    torch.testing.assert_close(torch.compile(model, backend="aot_eager")(given), model(given))
    torch.testing.assert_close(torch.compile(module, backend="aot_eager")(given), module(given))


@pytest.mark.parametrize("module", [rephase.torch.Reconstruct(), rephase.torch.Invert("torchaudio")])
@pytest.mark.parametrize("record", [torch.jit.trace, lambda module, given: torch.export.export(module, (given,))])
def test_a_module_that_computes_outside_torch_cannot_be_exported_as_a_constant(module, record):
    with pytest.raises(rephase.InputError, match="one constant sound"):
        record(module, torch.rand(201, 30))
