"""A trained model in the library, in a stream and on the command line."""

import importlib
import json
import sys
from dataclasses import replace

import numpy as np
import pytest
import safetensors.numpy
import soundfile
import torch
from helpers import rephase_cli

import rephase
from rephase import InputError, InputWarning
from rephase.networks.model_file import ModelFile
from rephase.networks.predictors import load_predictor

CODE = """
import torch
from torch import nn

class Net(nn.Module):
    def __init__(self, stft, ahead=0, channels=1, kind="conv"):
        super().__init__()
        self.ahead, self.kind, self.hop = ahead, kind, stft.hop_length
        rows = stft.hop_length if kind == "waveform" else channels * stft.n_bins
        self.conv = nn.utils.weight_norm(nn.Conv1d(stft.n_bins, rows, 4))
    def forward(self, log):
        x = log[:, 0] / 4
        x = {"summing": x.cumsum(-1) / 100, "whole": x - x.mean()}.get(self.kind, x)
        found = self.conv(nn.functional.pad(x, (3 - self.ahead, self.ahead)))
        return found.mT.flatten(1) if self.kind == "waveform" else found.unflatten(1, (-1, log.shape[2]))
"""
STFT = rephase.STFT(64)
NSPP = ["model=nspp", "model.network.channels=4", "model.network.kernels=[3]", "model.network.dilations=[1]"]
VOCOS = ["model=vocos", "task=mel", "model.network.channels=8", "model.network.hidden=8", "model.network.blocks=1"]
VOCOS += ["model.network.mel_only=1", "model.frames=8", "model.batch_size=1"]

pytestmark = pytest.mark.filterwarnings("ignore:.*weight_norm.*is deprecated")


@pytest.fixture
def net(write_module, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    write_module("shared_net", CODE)
    return importlib.import_module("shared_net").Net


@pytest.fixture
def sound(voice):
    return voice[4000:7040].astype(np.float32)


def own(output="phase", **options):
    options = [f"+model.network.{key}={value}" for key, value in options.items()]
    return ["model=shipped", f"model.output={output}", "+model.network._target_=shared_net.Net", *options]


def streamed(stream, frames, length=None):
    cuts = [1, 2, 3, 10, 11, 40]
    pieces = [stream.push(piece) for piece in np.split(frames, [cut for cut in cuts if cut < frames.shape[1]], 1)]
    return np.concatenate([*pieces, stream.flush(length)])


def test_a_built_in_model_needs_only_its_file_and_gives_the_labs_sound(trained, run):
    folder = trained(*NSPP)
    job = run("stft.n_fft=64", "solver=network", f"model.path={folder}")
    name = next(iter(job.items))
    reference, expected = (job.audio(name, key)[0] for key in ("reference", "audio"))
    magnitude, options = np.abs(STFT.forward(reference)), {"model": folder, "length": len(reference)}
    state = torch.get_rng_state()
    for method in ("network", "auto"):
        np.testing.assert_allclose(rephase.reconstruct(magnitude, method, **options), expected, atol=1e-5)
    assert torch.equal(state, torch.get_rng_state())
    both = rephase.reconstruct(np.stack([magnitude, magnitude]), **options)
    np.testing.assert_allclose(both, [expected, expected], atol=1e-5)
    started = rephase.reconstruct(magnitude, "gla", init="network", n_iter=0, **options)
    assert np.corrcoef(started, expected)[0, 1] > 0.8
    phase = np.angle(STFT.forward(reference))
    kept = rephase.reconstruct(magnitude, observed=phase, known=np.ones(33, bool), **options)
    np.testing.assert_allclose(kept, reference, atol=1e-5)


def test_an_nspp_of_format_1_keeps_its_slope(trained, sound, tmp_path):
    path, magnitude = trained(*NSPP, "model.network.last_slope=0.1") / "model.safetensors", np.abs(STFT.forward(sound))
    with safetensors.safe_open(path, "numpy") as file:
        header = json.loads(file.metadata()["rephase"])
    del header["architecture"]["network"]["last_slope"]
    for version in (1, 2):
        metadata = {"rephase": json.dumps(header | {"format_version": version})}
        safetensors.numpy.save_file(ModelFile.load(path).weights, tmp_path / f"format{version}", metadata)
    stated, old, new = (rephase.reconstruct(magnitude, model=own) for own in (path, *sorted(tmp_path.glob("format?"))))
    np.testing.assert_array_equal(old, stated)
    assert not np.allclose(new, stated, atol=1e-3)


def test_vocos_inverts_its_presets_mels_in_the_library_a_stream_and_the_command(trained, run, sound, tmp_path):
    folder = trained(*VOCOS, "task.preset=hifigan")
    job = run("task=mel", "task.preset=hifigan", "dataset.sr=22050", "solver=network", f"model.path={folder}")
    reference, expected = (job.audio(next(iter(job.items)), key)[0] for key in ("reference", "audio"))
    mel = rephase.spectrogram(reference, "hifigan")
    found = rephase.invert(mel, "hifigan", model=folder)
    np.testing.assert_allclose(found, expected[: len(found)], atol=1e-4)

    np.save(tmp_path / "mel.npy", mel)
    rephase_cli("invert", "mel.npy", "out.wav", "--preset", "hifigan", "--model", folder, cwd=tmp_path)
    np.testing.assert_allclose(soundfile.read(tmp_path / "out.wav")[0], found, atol=1e-5)

    with pytest.raises(InputError, match=r"looks at 6 later frames\. Pass look_ahead=6"):
        rephase.Stream("hifigan", model=folder)
    np.testing.assert_allclose(streamed(rephase.Stream("hifigan", model=folder, look_ahead=6), mel), found, atol=1e-4)

    with pytest.raises(InputError, match="another mel filter bank"):
        rephase.invert(rephase.spectrogram(reference, "hifigan", fmax=7000), "hifigan", fmax=7000, model=folder)
    with pytest.raises(InputError, match=r"preemphasis=0\.0, not 0\.97"):
        rephase.invert(mel, "hifigan", preemphasis=0.97, model=folder)
    with pytest.raises(InputError, match="a preset with mel bands"):
        rephase.reconstruct(np.abs(rephase.STFT(1024).forward(reference)), model=folder)


def test_a_mel_model_without_a_preset_takes_the_fields_of_its_training(trained, sound):
    folder, fields = trained(*VOCOS, "task.n_mels=12"), {"sr": 16000, "n_fft": 64, "n_mels": 12}
    mel = rephase.spectrogram(sound, fields)
    found = rephase.invert(mel, fields, model=folder)
    assert found.shape == sound.shape
    np.testing.assert_allclose(rephase.mel_to_audio(mel, sr=16000, n_fft=64, power=1, model=folder), found, atol=1e-5)


def test_a_users_own_runs_only_with_its_class_or_a_module(trained, net, sound, tmp_path):
    folder, magnitude = trained(*own(ahead=2)), np.abs(STFT.forward(sound))
    with pytest.raises(InputError, match=r"shared_net\.Net.*runs no code.*network="):
        rephase.reconstruct(magnitude, model=folder)
    module = net(STFT, ahead=2)
    before = {name: values.clone() for name, values in module.state_dict().items()}
    found = rephase.reconstruct(magnitude, "network", model=folder, network=module)
    torch.testing.assert_close(module.state_dict(), before)
    assert module.training
    weights = ModelFile.load(folder / "model.safetensors").weights
    module.load_state_dict({name.removeprefix("module."): torch.tensor(values) for name, values in weights.items()})
    phase = module(torch.tensor(magnitude + 1e-6).log()[None, None])[0, 0].detach().numpy()
    np.testing.assert_allclose(found, STFT.inverse(magnitude * np.exp(1j * phase)), atol=1e-5)
    np.testing.assert_array_equal(rephase.reconstruct(magnitude, model=folder, network=net), found)

    np.save(tmp_path / "in.npy", magnitude)
    call = ["invert", "in.npy", "out.wav", "--sr", "16000", "--model", folder]
    assert "--network MODULE.CLASS" in rephase_cli(*call, cwd=tmp_path, fails=True)
    assert "Cannot import --network shared_net.Nett" in rephase_cli(
        *call, "--network", "shared_net.Nett", cwd=tmp_path, fails=True
    )
    rephase_cli(*call, "--network", "shared_net.Net", cwd=tmp_path)
    np.testing.assert_allclose(soundfile.read(tmp_path / "out.wav")[0], found, atol=1e-5)


def test_a_file_cannot_have_other_code_run(trained, sound, tmp_path):
    model = ModelFile.load(trained(*NSPP) / "model.safetensors")
    touching = {"_target_": "os.mkdir", "path": str(tmp_path / "made")}
    for network in (touching, model.architecture["network"] | {"kernels": [touching]}):
        replace(model, architecture=model.architecture | {"network": network}).save(tmp_path / "edited")
        with pytest.raises(InputError, match=r"runs no code|name other code"):
            rephase.reconstruct(np.abs(STFT.forward(sound)), model=tmp_path / "edited")
    assert not (tmp_path / "made").exists()


def test_a_call_that_would_ignore_the_model_or_an_option_is_refused(trained, net, sound):
    folder, magnitude = trained(*NSPP), np.abs(STFT.forward(sound))
    for options, message in [
        ({"method": "mlc"}, "returns a phase, and is no first stage"),
        ({"method": "gla"}, "init='network'"),
        ({"quality": "best"}, "quality would have no effect"),
        ({"hop_length": 8}, "trained for n_fft=64, hop_length=16"),
        ({"sr": 8000}, "16000 Hz"),
        ({"network": net}, "does not take its training's options"),
        ({"network": net(STFT)}, "has changed since it was trained"),
        ({"network": "net"}, "must be a torch.nn.Module or its class"),
        ({"network": net, "model": None}, "network= needs model="),
        ({"method": "network", "model": None}, "needs a model whose network returns a phase"),
    ]:
        with pytest.raises(InputError, match=message):
            rephase.reconstruct(magnitude, **{"model": folder} | options)


@pytest.mark.parametrize(
    ("model", "options", "frames_ahead"),
    [
        (own(), {}, 0),
        (own("spectrum", channels=2), {"method": "network"}, 0),
        (own(ahead=2), {"look_ahead": 5}, 2),
        (own("waveform", kind="waveform"), {}, 1),
    ],
)
def test_a_stream_gives_the_sound_of_the_whole(trained, net, sound, model, options, frames_ahead):
    given, magnitude = {"model": trained(*model), "network": net}, np.abs(STFT.forward(sound))
    stream = rephase.Stream(STFT, **given, **options)
    assert stream.latency - 48 in (16 * frames_ahead, 16 * (frames_ahead + ("waveform" in str(model))))
    whole = rephase.reconstruct(magnitude, **given)
    np.testing.assert_allclose(streamed(stream, magnitude), whole, atol=1e-5)


def test_a_stream_through_a_network_with_endless_memory_is_right_and_says_what_it_costs(trained, net, sound):
    given, magnitude = {"model": trained(*own(kind="summing")), "network": net}, np.abs(STFT.forward(sound))
    with pytest.warns(InputWarning, match="all earlier frames"):
        stream = rephase.Stream(STFT, **given)
    np.testing.assert_allclose(streamed(stream, magnitude), rephase.reconstruct(magnitude, **given), atol=1e-4)


@pytest.mark.parametrize(("model", "message"), [(own(ahead=1), "not causal"), (own(kind="whole"), "whole spectrogram")])
def test_a_stream_refuses_a_network_that_is_not_causal(trained, net, model, message):
    with pytest.raises(InputError, match=message):
        rephase.Stream(STFT, model=trained(*model), network=net)


def test_a_causal_first_stage_streams_as_its_differences_would(trained, net, sound):
    # Few frames, since each builds on the last, and an untrained network's differences let rounding errors grow.
    folder, magnitude = trained(*own("differences", channels=3)), np.abs(STFT.forward(sound))[:, :48]
    differences = load_predictor(folder, net)(rephase.Problem(magnitude, STFT))
    by_hand = rephase.Stream(STFT, exact=True, n_iter=0)
    expected = np.concatenate([by_hand.push(magnitude, differences), by_hand.flush()])
    found = streamed(rephase.Stream(STFT, model=folder, network=net, exact=True, n_iter=0), magnitude)
    assert np.linalg.norm(found - expected) < 1e-4 * np.linalg.norm(expected)
    np.testing.assert_allclose(
        rephase.reconstruct(magnitude, "mlc", model=folder, network=net),
        rephase.reconstruct(magnitude, "mlc", differences=differences),
    )


@pytest.mark.parametrize("fields", [{}, {"n_mels": 20}])
def test_an_mlp_streams_with_the_look_ahead_of_its_context(trained, sound, fields):
    folder, fields = trained("model.network.units=4"), {"sr": 16000, "n_fft": 64, **fields}
    with pytest.raises(InputError, match="look_ahead=2"):
        rephase.Stream(fields, model=folder)
    stream, frames = rephase.Stream(fields, model=folder, look_ahead=3), rephase.spectrogram(sound, fields)
    assert stream.latency == 48 + 3 * 16
    found = rephase.spectrogram(streamed(stream, frames), fields)
    assert np.linalg.norm(found - frames) < 0.6 * np.linalg.norm(frames)
