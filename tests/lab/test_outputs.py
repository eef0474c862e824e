"""Networks that return a phase, a spectrum or a waveform, under their own losses and tasks."""

import numpy as np
import pytest
import torch
from helpers import rows_of

import rephase
from rephase import InputError
from rephase.baselines.degli import DeGLI, GatedComplexConv
from rephase.lab.reporting.comparisons import compare
from rephase.lab.reporting.curves import charts
from rephase.lab.reporting.results import Job, find_jobs
from rephase.lab.reporting.summary import summarise
from rephase.lab.running.models import Model
from rephase.networks.model_file import ModelFile

NETWORKS = """
import torch
from torch import nn
import rephase.torch as rt

SEEN = {}

class Net(nn.Module):
    def __init__(self, form="phase", hidden=1):
        super().__init__()
        self.form, self.zero = form, nn.Parameter(torch.zeros(hidden))

class Observed(Net):
    '''Returns the observed phase, in one of the forms.'''
    def forward(self, log, observed, stft, length):
        spectrum = torch.polar(log.exp(), observed + 0 * self.zero.sum())
        forms = {"phase": spectrum.angle(), "complex": spectrum, "parts": torch.cat([spectrum.real, spectrum.imag], 1)}
        return forms[self.form] if self.form in forms else rt.istft(spectrum[:, 0], stft, length)

class Random(Net):
    def __init__(self, hidden):
        super().__init__(hidden=hidden)
        self.layer = nn.Conv2d(1, 1, 1)
    def forward(self, log):
        return 9 * self.layer(log)

class Vocoder(Net):
    def forward(self, mel):
        SEEN["mel"] = mel.shape
        return (self.zero + mel.mean(2)).repeat_interleave(256, -1)

class Confident(Net):
    def forward(self, log):
        angles = (0 * log + self.zero).expand(-1, 2, -1, -1)
        return angles, angles.detach() * 0 + (3 if self.form == "phase" else -1)

def loss(output, target, signal, magnitude, sr, scale=1):
    SEEN.update(output=output, target=target, signal=signal, magnitude=magnitude, sr=sr, scale=scale)
    return {"first": scale * output.abs().mean(), "second": output.abs().mean()}

def detached(output, target):
    return output.detach().mean()
"""
ORACLE = ["task=denoising", "task.snr=150", "task.phase=oracle"]


def own(name, *more):
    return ["model=shipped", f"+model.network._target_=outputs_of_mine.{name}", *more]


@pytest.fixture(autouse=True)
def networks(write_module):
    write_module("outputs_of_mine", NETWORKS)


def seen():
    return __import__("outputs_of_mine").SEEN


@pytest.mark.parametrize(
    ("output", "form"), [("phase", "phase"), ("spectrum", "complex"), ("spectrum", "parts"), ("waveform", "waveform")]
)
def test_each_output_has_a_loss_and_is_scored_as_it_is(trained, run, output, form):
    folder = trained(*own("Observed", f"+model.network.form={form}", f"model.output={output}", *ORACLE))
    assert float(rows_of(folder / "history.csv")[-1]["val/loss"]) < 0.02  # it returns the truth
    job = [*own("Observed"), f"model.path={folder}", "stft.n_fft=64"]
    for solver in (["solver=network"], ["solver=gla", "solver.n_iter=1", "solver.init=network"]):
        assert max(run(*job, *solver, *ORACLE).scores("spectral_convergence").values()) < -50
    with pytest.raises(InputError, match="observed, which comes only with task=denoising"):
        run(*job, "solver=network")


def test_a_loss_gets_what_it_names_and_the_task_damages_the_input(trained):
    loss = ["+model.loss._target_=outputs_of_mine.loss", "+model.loss.scale=3"]
    folder = trained(*own("Random", "+model.network.hidden=1", "model.output=phase", *loss, "task=degraded"))
    last, given = rows_of(folder / "history.csv")[-1], seen()
    assert float(last["val/loss"]) == pytest.approx(4 * float(last["val/second"]))
    assert (given["output"].shape, given["target"].shape, given["sr"]) == ((8, 1, 33, 32), (8, 33, 32), 16000)
    np.testing.assert_allclose(rephase.STFT(64).forward(given["signal"]), given["target"], atol=1e-4)
    assert 0.05 < torch.dist(given["magnitude"][:, 0], given["target"].abs()) / given["target"].norm() < 0.6


def test_a_vocoder_of_a_presets_mel_is_trained_in_time_with_its_sound(trained, run):
    task, loss = ["task=mel", "task.preset=hifigan"], "+model.loss._target_=outputs_of_mine.loss"
    folder = trained(*own("Vocoder", "model.output=waveform", loss, *task))
    given = dict(seen())
    assert (given["mel"][:3], given["sr"], given["signal"].shape) == ((8, 1, 80), 22050, (8, 256 * given["mel"][3]))
    frames = rephase.STFT(1024, center=False).forward(np.pad(given["signal"], [(0, 0), (384, 384)], "reflect"))
    np.testing.assert_allclose(frames[..., 2:-2], given["target"][..., 2:-2], atol=1e-3)
    job = [*own("Vocoder"), f"model.path={folder}", "solver=network", *task]
    assert len(run(*job).scores("spectral_convergence")) == 2
    with pytest.raises(InputError, match="80 mel bands, not 64"):
        run(*job, "task.n_mels=64")


def test_confidences_reach_the_second_stage(trained, configure, caplog):
    folder = trained(*own("Confident"))
    model = Model.of(configure(*own("Confident"), f"model.path={folder}")["model"])
    found = model.predictor()(rephase.Problem(np.ones((33, 5)), rephase.STFT(64)))
    assert (found.time_confidence.tolist(), found.frequency_confidence[1].shape) == ([[3] * 4] * 33, (32, 5))


def test_two_unexplained_channels_are_pointed_out(trained, caplog):
    trained(*own("Observed", "+model.network.form=parts", *ORACLE))
    assert caplog.text.count("If they are real and imaginary parts, set model.output=spectrum") == 1


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (own("Observed", *ORACLE), "2 to 9 channels.*That is for model.output=differences"),
        (own("Observed", "model.output=angle"), "model.output"),
        (own("Confident", "+model.network.form=negative"), "negative confidence"),
        (
            own("Observed", "model.output=phase", "+model.loss._target_=outputs_of_mine.detached", *ORACLE),
            "no gradient",
        ),
        (own("Vocoder", "task=degraded", "task.kind=low_rank"), "Raise model.frames"),
        (["model=conv", "+model.loss._target_=outputs_of_mine.loss"], "has its own losses"),
    ],
)
def test_a_training_that_would_mislead_is_refused(trained, overrides, message):
    with pytest.raises(InputError, match=message):
        trained(*overrides)


def test_network_needs_a_model_that_returns_more_than_differences(run, voice):
    for overrides in (["solver=network"], ["solver=gla", "solver.init=network"]):
        with pytest.raises(InputError, match="choose a second stage"):
            run(*overrides)
    with pytest.raises(InputError, match="needs a model whose network returns"):
        rephase.reconstruct(abs(rephase.STFT(64).forward(voice)), "gla", init="network")


def test_seeds_share_a_row_that_is_named_by_its_training(trained, run, tmp_path):
    jobs = {}
    for hidden, seed in ((4, 0), (4, 1), (12, 0), (12, 1)):
        setting = f"+model.network.hidden={hidden}", f"seed={seed}", "model.output=phase"
        path = f"model.path={trained(*own('Random', *setting), folder=f'{hidden}-{seed}')}"
        jobs[hidden, seed] = run(*own("Random"), path, "stft.n_fft=64", "solver=network")
        other = run(*own("Random"), path, "stft.n_fft=64", "solver=ls")
    (comparison,) = compare(find_jobs(tmp_path / "out")[0])
    names = [f"network model=shipped model.network.hidden={hidden} (2 seeds)" for hidden in (4, 12)]
    assert (list(comparison.jobs), other.record["model"]["name"]) == (["ls", *names], "shipped")
    means = [np.mean(list(jobs[12, seed].scores("spectral_convergence").values())) for seed in (0, 1)]
    assert comparison.paired("spectral_convergence")[names[1]].mean() == pytest.approx(np.mean(means))
    assert comparison.seed_deviation(names[1], "spectral_convergence") == pytest.approx(np.std(means, ddof=1))
    table = summarise(comparison)
    assert [row[table.header.index("Weights")] for row in table.rows[1:]] == ["6", "14"]
    assert [chart.key for chart in charts([comparison])] == ["model.network.hidden"]


@pytest.mark.parametrize(("name", "small"), [("degli", "channels=2"), ("nspp", "channels=4")])
def test_the_baselines_train_and_run_from_their_folder_alone(trained, run, name, small):
    folder = trained(f"model={name}", f"model.network.{small}", "model.frames=8")
    assert ModelFile.load(folder / "model.safetensors").output == {"degli": "spectrum", "nspp": "phase"}[name]
    one, two = (run(f"model.path={folder}", "stft.n_fft=64", "solver=network", f"solver.n_iter={n}") for n in (1, 2))
    assert (one.scores("spectral_convergence") != two.scores("spectral_convergence")) == (name == "degli")


def test_a_network_that_draws_noise_is_validated_on_the_same_noise(trained):
    still = ["model.fit.lr=1e-30", "trainer.max_epochs=2"]
    folder = trained("model=degli", "model.network.channels=2", "model.frames=8", *still)
    first, second = rows_of(folder / "history.csv")
    assert float(first["val/loss"]) == pytest.approx(float(second["val/loss"]), rel=1e-6)


def test_an_untrained_degli_is_griffin_lim(voice):
    stft = rephase.STFT(64)
    magnitude = abs(stft.forward(voice[4000:4640]))
    start = np.exp(1j * np.random.default_rng(0).random(magnitude.shape, "f4"))
    found = DeGLI(2).step(*(torch.tensor(each)[None, None] for each in (start, magnitude)), stft).detach()
    np.testing.assert_allclose(found[0, 0], stft.forward(stft.inverse(magnitude * start)), atol=1e-4)


def test_deglis_layer_treats_every_phase_and_every_frequency_alike():
    """A sound that is moved up by a bin turns by a quarter more in each frame, at a hop of a quarter."""
    layer, x, log = GatedComplexConv(1, 2), torch.randn(1, 1, 16, 9, dtype=torch.cfloat), torch.randn(1, 1, 16, 9)
    advance, turns = 1j ** torch.arange(16)[:, None], 1j ** torch.arange(9)
    with torch.no_grad():
        found, moved = layer(x, log, advance), layer(x.roll(1, 2) * turns, log.roll(1, 2), advance)
        np.testing.assert_allclose(layer(1j * x, log, advance), 1j * found, atol=1e-5)
    np.testing.assert_allclose(moved[:, :, 3:-2], (found * turns)[:, :, 2:-3], atol=1e-4)


def test_a_busy_machine_is_pointed_out(run):
    job = run("solver=spsi")
    assert all(item["cpu_seconds"] > 0 and item["cpu"] for item in job.items.values())
    for seconds, is_disturbed in ((1.05, False), (4, True)):
        items = [item | {"seconds": seconds, "cpu_seconds": 1} for item in job.record["items"]]
        table = summarise(compare([Job(job.folder, job.config, job.record | {"items": items})])[0])
        assert ("(disturbed)" in table.rows[0][-1], "spsi (4.0 times)" in " ".join(table.notes)) == (is_disturbed,) * 2
