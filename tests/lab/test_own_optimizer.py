"""The optimiser of the config, a module's `configure_optimizers`, and a loss with weights of its own."""

import math
import sys

import pytest
import torch
from helpers import assert_same_weights, rephase_cli, rows_of

from rephase import InputError
from rephase.networks.model_file import ModelFile

CODE = """
import lightning, numpy, torch
from torch import nn
from torch.optim import SGD, Adagrad, Adam, lr_scheduler
from rephase.networks.mlp.network import GatedMLP

RATE = 0.01

class Plain(nn.Module):
    def __init__(self, form=None):
        super().__init__()
        self.form, self.bias = form, nn.Parameter(torch.zeros(1))
    def forward(self, log):
        return 0 * log + self.bias

class Net(Plain):
    def configure_optimizers(self):
        sgd, adam = SGD(self.parameters(), RATE), Adam(self.named_parameters(), RATE)
        return {
            "sgd": lambda: sgd,
            "adagrad": lambda: [Adagrad(self.parameters(), RATE)],
            "epoch": lambda: ([sgd], [lr_scheduler.ExponentialLR(sgd, 0.5)]),
            "step": lambda: {"optimizer": adam, "lr_scheduler": {
                "scheduler": lr_scheduler.LambdaLR(adam, lambda step: numpy.cos(step / 20)), "interval": "step"}},
            "plateau": lambda: {"optimizer": sgd, "monitor": "val/loss",
                "lr_scheduler": lr_scheduler.ReduceLROnPlateau(sgd, "max", 0.5, patience=0)},
            "two": lambda: [sgd, adam],
            "none": lambda: None,
            "unsafe": lambda: ([sgd], [WithFunction(sgd, 1)]),
        }[self.form]()

class WithFunction(lr_scheduler.StepLR):
    def __init__(self, *arguments):
        self.shape = numpy.cos
        super().__init__(*arguments)

class Lit(lightning.LightningModule, Plain):
    def __init__(self):
        super().__init__()
    forward = Plain.forward
    def configure_optimizers(self):
        return SGD(self.parameters(), 1 / self.trainer.estimated_stepping_batches)

class WithStep(Plain):
    def training_step(self, batch): ...

class Frozen(GatedMLP):
    def configure_optimizers(self):
        return SGD(self.parameters(), 0)

def falling(output, target):
    return output.mean()

class Learnt(nn.Module):
    def __init__(self):
        super().__init__()
        self.offset = nn.Parameter(torch.zeros(1))
    def forward(self, output, target):
        return (output.mean() + 1) ** 2 + (self.offset - target.abs().mean() - 1) ** 2

def with_option(output, target, part):
    return part(output, target)

GLOBAL = Learnt()

def with_global(output, target):
    return GLOBAL(output, target)
"""


def own(network, loss="falling", form=None):
    parts = [f"+model.network._target_=optimised.{network}", f"+model.loss._target_=optimised.{loss}"]
    options = [f"+model.network.form={form}"] * bool(form)
    options += ["+model.loss.part._target_=optimised.Learnt"] * (loss == "with_option")
    return ["model=shipped", "model.output=phase", "model.gradient_clip=null", *parts, *options]


@pytest.fixture(autouse=True)
def code(write_module, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    write_module("optimised", CODE)


def bias_in(folder):
    weights = ModelFile.load(folder / "model.safetensors").weights
    assert list(weights) == ["module.bias"]
    return weights["module.bias"].item()


def offset_in(folder):
    (offset,) = (x for name, x in torch.load(folder / "last.ckpt")["state_dict"].items() if name.endswith("offset"))
    return offset.item()


@pytest.mark.parametrize(
    ("network", "form", "rates"),
    [("Net", "sgd", 0.03), ("Net", "epoch", 0.0175), ("Net", "plateau", 0.025), ("Lit", None, 3 / 15)],
)
def test_the_modules_optimiser_and_schedule_set_each_step(trained, network, form, rates):
    """The gradient is 1, so the bias falls by the sum of the rates, over three epochs of five steps."""
    folder = trained(*own(network, form=form), "model.fit.batches_per_epoch=5", "trainer.max_epochs=3")
    assert bias_in(folder) == pytest.approx(-5 * rates, rel=1e-4)


SGD = ["+model.optimizer._target_=torch.optim.SGD", "+model.optimizer.lr=0.01"]
HALVING = "_target_:torch.optim.lr_scheduler.ExponentialLR,gamma:0.5"
CONSTANT = "{_target_:torch.optim.lr_scheduler.ConstantLR,factor:0.1,total_iters:1}"
CYCLIC = "_target_:torch.optim.lr_scheduler.CyclicLR,base_lr:0,max_lr:0.15,step_size_up:15,cycle_momentum:false"


@pytest.mark.parametrize(
    ("scheduler", "total", "last"),
    [
        (None, 0.15, 0.01),
        (HALVING, 0.0875, 0.0025),
        (f"{HALVING},_partial_:true,frequency:2", 0.125, 0.005),
        (f"{HALVING},interval:step", 0.02 * (1 - 0.5**15), 0.01 * 0.5**14),
        ("_target_:torch.optim.lr_scheduler.ReduceLROnPlateau,mode:max,factor:0.5,patience:0", 0.125, 0.005),
        (CYCLIC, 1.05, 0.14),
        (
            f"_target_:torch.optim.lr_scheduler.SequentialLR,milestones:[1],schedulers:[{CONSTANT},{{{HALVING}}}]",
            0.08,
            0.005,
        ),
    ],
)
def test_the_configs_optimiser_and_scheduler_set_each_step(trained, scheduler, total, last):
    model = [*own("Plain"), *SGD, *[f"+model.scheduler={{{scheduler}}}"] * bool(scheduler)]
    model += ["model.fit.batches_per_epoch=5", "trainer.max_epochs=3"]
    trained(*model, "trainer.max_steps=7")
    assert bias_in(folder := trained(*model)) == pytest.approx(-total, rel=1e-4)
    assert float(rows_of(folder / "history.csv")[-1]["train/lr"]) == pytest.approx(last, rel=1e-4)


def test_a_built_in_network_takes_the_configs_optimiser(trained):
    frozen = ["model=conv", "model.network.channels=4", "+model.optimizer={_target_:torch.optim.SGD,lr:0}"]
    frozen += ["trainer.limit_train_batches=1", "trainer.limit_val_batches=1", "dataset.seconds=1"]
    assert_same_weights(trained(*frozen), trained(*frozen, "trainer.max_epochs=2", folder="longer"))


def test_the_default_rate_warms_up_and_falls_and_the_parts_of_the_loss_are_logged(trained):
    folder = trained("model.network.units=4", "model.fit.batches_per_epoch=5", "trainer.max_epochs=2")
    rows = rows_of(folder / "history.csv")
    expected = [0.003 * (step + 1) / 100 * math.cos(step / 10 * math.pi / 2) ** 2 for step in (4, 9)]
    assert [float(row["train/lr"]) for row in rows] == pytest.approx(expected)
    assert {"train/if", "train/gd"} <= rows[0].keys()


def test_a_subclass_of_ours_may_have_an_optimiser_too(trained):
    frozen = ["model=gated_mlp_cpu", "model.network._target_=optimised.Frozen", "model.network.units=4"]
    assert_same_weights(trained(*frozen), trained(*frozen, "trainer.max_epochs=2", folder="longer"))


@pytest.mark.parametrize(
    ("network", "loss", "form"),
    [
        *(("Net", "Learnt", form) for form in ("adagrad", "epoch", "step", "plateau")),
        ("Plain", "Learnt", None),
        ("Plain", "with_option", None),
    ],
)
def test_a_loss_learns_and_stops_change_nothing(trained, network, loss, form):
    model = [*own(network, loss, form), "model.fit.batches_per_epoch=3", "model.fit.schedule=constant"]
    whole = trained(*model, "trainer.max_epochs=4", folder="whole")
    for steps in (3, 4, 6, 12):
        parts = trained(*model, "trainer.max_epochs=4", f"trainer.max_steps={steps}", folder="parts")
    assert offset_in(parts) == offset_in(whole) > 0.02
    assert bias_in(parts) == bias_in(whole) < -0.02


def test_an_edited_optimiser_is_not_set_back_by_the_checkpoint(trained, write_module):
    model = [*own("Net", form="sgd"), "model.fit.batches_per_epoch=5"]
    trained(*model)
    write_module("optimised", CODE.replace("RATE = 0.01", "RATE = 0.1"))
    assert bias_in(trained(*model, "trainer.max_epochs=2", "allow_changed_code=true")) == pytest.approx(-0.55)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (own("Net", form="two"), "returns 2 optimisers"),
        (own("Net", form="none"), "returns 0 optimisers"),
        (own("Net", form="unsafe"), "could not be resumed"),
        ([*own("Net", form="sgd"), *SGD], "Net.configure_optimizers and model.optimizer both"),
        ([*own("Plain"), *SGD, "+model.optimizer.momentun=1"], "Did you mean 'momentum'"),
        ([*own("Plain"), *SGD, "+model.optimizer.momentum=-1"], "model.optimizer cannot be made: Invalid momentum"),
        ([*own("Plain"), "+model.optimizer.lr=1"], "needs a _target_"),
        ([*own("Plain"), "+model.scheduler._target_=torch.optim.lr_scheduler.StepLR"], "cannot be made.*step_size"),
        (
            [*own("Plain"), "+model.scheduler={_target_:torch.optim.lr_scheduler.ReduceLROnPlateau,monitor:val/pesq}"],
            "monitors val/pesq, which is not among",
        ),
        (own("WithStep"), r"never call WithStep\.training_step"),
        (own("Plain", "with_global"), r"weights of the shape \(1,\) that could not learn"),
    ],
)
def test_what_cannot_be_honoured_is_refused(trained, model, message):
    with pytest.raises(InputError, match=message):
        trained(*model)


@pytest.mark.exhaustive
def test_two_processes_share_the_gradients_of_the_loss(trained, tmp_path):
    """Under plain SGD, two processes take the steps of one that accumulates two batches."""
    model = [*own("Net", "Learnt", "plateau"), "model.fit.batches_per_epoch=4", "model.fit.validation_batches=2"]
    quick = ["dataset.count=2", "dataset.seconds=0.3", "stft.n_fft=64", "logger=none", "model.epochs=3"]
    loopback = {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": "lo", "OMP_NUM_THREADS": "1"}
    ddp = ["trainer=ddp", "trainer.accelerator=cpu", "output_dir=ddp"]
    rephase_cli("train", *model, *quick, *ddp, cwd=tmp_path, env=loopback)
    alone = trained(*model, "trainer.max_epochs=3", "+trainer.accumulate_grad_batches=2")
    assert offset_in(tmp_path / "ddp") == pytest.approx(offset_in(alone), rel=1e-5)
    assert_same_weights(tmp_path / "ddp", alone)
