"""A network that is a LightningModule with its own `training_step`."""

import sys

import pytest
import torch
from helpers import rephase_cli, rows_of, wandb_runs

from rephase import InputError
from rephase.networks.model_file import ModelFile

CODE = """
import os, signal
import lightning, numpy, torch, wandb
from torch import nn
from rephase.torch import istft, stft

class Automatic(lightning.LightningModule):
    def __init__(self, stft, sr):
        super().__init__()
        self.save_hyperparameters()
        self.stft, self.sr, self.bias = stft, sr, nn.Parameter(torch.zeros(1))
    def forward(self, log):
        return 0 * log + self.bias
    def training_step(self, batch):
        torch.testing.assert_close(batch["log_magnitude"], (batch["magnitude"] + 1e-6).log())
        torch.testing.assert_close(stft(batch["signal"], self.stft), batch["target"], atol=1e-4, rtol=0)
        assert self.sr == 16000
        return self(batch["log_magnitude"]).mean()

class Adversarial(Automatic):
    def __init__(self, stft, sr):
        super().__init__(stft, sr)
        self.automatic_optimization, self.critic = False, nn.Conv1d(1, 1, 5)
    def configure_optimizers(self):
        optimizers = torch.optim.SGD([self.bias], 0.1, momentum=0.5), torch.optim.Adam(self.critic.parameters(), 0.1)
        return list(optimizers), [torch.optim.lr_scheduler.ExponentialLR(optimizers[0], 0.9)]
    def training_step(self, batch):
        fake = istft(torch.polar(batch["magnitude"], self(batch["log_magnitude"])), self.stft)
        for optimizer, wanted in zip(self.optimizers(), (1, 0)):
            with optimizer.toggle_model():
                optimizer.zero_grad()
                loss = (self.critic(fake if wanted else fake.detach()) - wanted).square().mean() + wanted * self.bias[0]
                self.manual_backward(loss)
                optimizer.step()
        self.lr_schedulers().step()
        if self.global_step == int(os.environ.get("STOP_AT", -1)):
            signal.raise_signal(signal.SIGTERM)
    def on_train_end(self):
        torch.save(self.state_dict(), f"{self.trainer.default_root_dir}/rank{self.global_rank}.pt")

class Logging(Adversarial):
    def on_fit_start(self):
        self.logger.experiment.config.update({"stated": 7})
    def validation_step(self, batch, batch_idx):
        self.log("val/mine", float(self.current_epoch), batch_size=1)
        if batch_idx == 0:
            sound = batch["signal"][0].numpy() / self.global_step
            self.logger.log_audio("heard", [sound], sample_rate=[self.sr], caption=["a crop"])
            self.logger.experiment.log({"seen": wandb.Image(numpy.eye(4) * 255), "twice": 2 * self.current_epoch})

class Counting(lightning.Callback):
    def on_validation_end(self, trainer, module):
        trainer.logger.log_image("drawn", [numpy.eye(4) * 255], step=trainer.current_epoch)

class NeedsCritic(Adversarial):
    def forward(self, log):
        return 0 * log + self.critic.bias

class OwnLoader(Automatic):
    def train_dataloader(self): ...

class NoForward(lightning.LightningModule):
    def __init__(self):
        super().__init__()
        self.bias = nn.Parameter(torch.zeros(1))
    def training_step(self, batch): ...

class Unsafe(Automatic):
    def on_save_checkpoint(self, checkpoint):
        checkpoint["mine"] = self.stft
"""


def own(name, *overrides):
    return ["model=shipped", "model.output=phase", f"+model.network._target_=lit.{name}", *overrides]


@pytest.fixture(autouse=True)
def code(write_module, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    write_module("lit", CODE)


def state_in(folder):
    return torch.load(folder / "last.ckpt", weights_only=True)["state_dict"]


def test_without_its_own_optimiser_or_validation_it_gets_the_configs(trained):
    model = own("Automatic", "+model.optimizer={_target_:torch.optim.SGD,lr:0.01}", "model.fit.batches_per_epoch=5")
    trained(*model)
    folder = trained(*model, "trainer.max_epochs=2")
    assert ModelFile.load(folder / "model.safetensors").weights["module.bias"] == pytest.approx(-0.1)
    assert all(float(row["val/loss"]) > 0 for row in rows_of(folder / "history.csv"))


def test_stops_change_nothing_and_the_model_file_leaves_out_the_discriminator(trained):
    model = own("Adversarial", "model.training_only=[critic]", "model.fit.batches_per_epoch=3", "trainer.max_epochs=3")
    whole = trained(*model, folder="whole")
    for steps in (3, 6, 10, -1):  # each batch is two steps
        parts = trained(*model, f"trainer.max_steps={steps}", folder="parts")
    torch.testing.assert_close(state_in(parts), state_in(whole), atol=0, rtol=0)
    assert [row["step"] for row in rows_of(parts / "history.csv")] == ["4", "6", "10", "12", "18"]
    stored = ModelFile.load(whole / "model.safetensors")
    assert (list(stored.weights), stored.training["weights"]) == (["module.bias"], 1)
    assert stored.weights["module.bias"] < -0.5
    further = trained(*model, f"start_from={whole}", "trainer.max_steps=2", folder="further")
    assert state_in(further)["bias"] < state_in(whole)["bias"]


QUICK = ["dataset.count=2", "dataset.seconds=0.3", "stft.n_fft=64", "model.fit.validation_batches=2", "output_dir=out"]


def test_a_signal_saves_it_and_the_same_command_goes_on(trained, tmp_path):
    model = own("Adversarial", "model.fit.batches_per_epoch=3", "trainer.max_epochs=2")
    printed = rephase_cli("train", *model, *QUICK, "logger=none", cwd=tmp_path, env={"STOP_AT": "8"}, fails=True)
    assert "saved at step 8" in printed
    rephase_cli("train", *model, *QUICK, "logger=none", cwd=tmp_path)
    torch.testing.assert_close(state_in(tmp_path / "out"), state_in(trained(*model)))


@pytest.mark.exhaustive
def test_two_processes_keep_the_same_weights_and_pick_one_model(trained, tmp_path):
    model = own("Adversarial", "model.fit.batches_per_epoch=4", "trainer.max_epochs=2")
    scores = ["validation.metrics=[spectral_convergence]", "validation.best=spectral_convergence"]
    loopback = {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": "lo", "OMP_NUM_THREADS": "1"}
    ddp = ["trainer=ddp", "trainer.accelerator=cpu", "logger=none"]
    printed = rephase_cli("train", *model, *QUICK, *scores, *ddp, cwd=tmp_path, env=loopback)
    first, second = (torch.load(tmp_path / f"out/rank{rank}.pt") for rank in range(2))
    torch.testing.assert_close(first, second, atol=0, rtol=0)
    assert first["bias"] < -0.2
    assert printed.count("The best val/spectral_convergence") == 1


@pytest.mark.parametrize("overwrite", [False, True])
def test_curves_sound_and_pictures_reach_wandb_and_outlast_a_resume(trained, tmp_path, overwrite):
    model = own("Logging", "model.fit.batches_per_epoch=2", "+trainer.callbacks=[{_target_:lit.Counting}]")
    if overwrite:  # then the run starts only at the first save
        rephase_cli("train", *own("Automatic"), *QUICK, "trainer=debug", cwd=tmp_path)
    rephase_cli("train", *model, *QUICK, "model.epochs=1", f"overwrite={overwrite}", cwd=tmp_path)
    rephase_cli("train", *model, *QUICK, "model.epochs=2", cwd=tmp_path)
    (run,) = wandb_runs(tmp_path / "out")
    assert [(row["_step"], row["val/mine"], row["twice"]) for row in run["history"]] == [(4, 0, 0), (8, 1, 2)]
    for row in run["history"]:
        names = {name.partition(".")[0] for name in row}
        assert {"heard", "seen", "drawn"} <= names
        assert "a crop" in str(row)
    assert len(list(run["files"].rglob("*.wav"))) == 2


def test_logging_needs_no_wandb_run(trained):
    assert rows_of(trained(*own("Logging")) / "history.csv")[0]["val/mine"] == "0.0"


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (own("NeedsCritic", "model.training_only=[critic]"), "forward needs a part that model.training_only"),
        (own("Adversarial", "model.training_only=[critics]"), "Did you mean 'critic'"),
        (own("OwnLoader"), r"never call OwnLoader\.train_dataloader"),
        (own("NoForward"), "needs a forward"),
        (own("Automatic", "model.output=waveform"), "must return a tensor"),
        (own("Automatic", "+model.loss._target_=rephase.torch.von_mises_loss"), "model.loss would not train it"),
        (own("Logging", "validation.best=loss"), "needs val/loss"),
        (["model=vocos"], "Vocos needs n_mels.*task=mel"),
    ],
)
def test_what_cannot_be_honoured_is_refused(trained, model, message):
    with pytest.raises(InputError, match=message):
        trained(*model)


def test_a_checkpoint_that_could_not_be_loaded_is_pointed_out(trained, caplog):
    trained(*own("Unsafe"))
    assert "This training cannot be resumed" in caplog.text
    assert "rephase.dsp.stft.STFT" in caplog.text


@pytest.mark.parametrize("task", ["task.n_mels=12", "task.preset=hifigan"])
def test_vocos_learns_in_both_of_its_stages(trained, task):
    small = [f"model.network.{key}" for key in ("channels=16", "hidden=16", "blocks=1", "discriminator_channels=2")]
    small += ["model.network.periods=[2]", "model.network.resolutions=[64]", "model.network.mel_only=0.5"]
    model = ["model=vocos", "task=mel", task, *small, "model.network.lr=0.003", "model.batch_size=2"]
    model += ["model.frames=16", "trainer.max_epochs=4", "dataset.kinds=[speech]", "dataset.count=6"]
    rows = rows_of((folder := trained(*model)) / "history.csv")
    assert [bool(row["train/discriminators"]) for row in rows] == [False, False, True, True]
    first, second, _, last = (float(row["val/loss"]) for row in rows)
    assert first > second > last
    assert not [name for name in ModelFile.load(folder / "model.safetensors").weights if "discriminators" in name]
