"""Training a plain module: the crops that a task poses for it, and its own loss or the default one for its output."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from rephase.dsp.arrays import Array
from rephase.dsp.differences import bin_advance, feature_name, window_delay
from rephase.dsp.stft import STFT
from rephase.errors import InputError, check_choice, check_integer, unknown
from rephase.lab.components import build_callable, build_task
from rephase.lab.config import Config, instantiate_network, target_of
from rephase.lab.outside.files import ReadsFiles
from rephase.lab.outside.paired import Paired
from rephase.lab.tasks import Degraded, posed_by
from rephase.lab.training.module import trains_itself
from rephase.lab.unused_keys import point_out
from rephase.networks.corpus import Corpus
from rephase.networks.model_file import OWN_KIND, ModelFile, preprocessing_of
from rephase.networks.own import contract
from rephase.networks.training import Batch, Network
from rephase.solvers.problem import Problem
from rephase.torch.losses import anti_wrapping_loss, multi_resolution_stft_loss, true_waveform, von_mises_loss

log = logging.getLogger(__name__)

# Overriding these changes how a network learns, but not what its weights compute.
_TRAINING_METHODS = {
    *("losses", "draw_batch", "batches_per_pass", "fit_statistics"),
    *("optimiser", "parameter_groups", "configure_optimizers"),
}
_MOST_DRAWS = 100  # of one crop, since digital silence is drawn again


@dataclass(frozen=True)
class Crops:
    """`stft` is the config's, which a task with a preset replaces. `margin` frames are cut off at each end."""

    task: Any
    stft: STFT
    sr: int
    frames: int
    margin: int

    @property
    def size(self) -> int:
        return max(1, self.stft.n_samples(self.frames + 2 * self.margin))

    def of_noise(self) -> tuple[Problem, Array]:
        """Return the problem that the task makes of noise, and its true spectrogram."""
        rng = np.random.default_rng(0)
        noise = rng.normal(0, 0.1, (2, self.size)).astype("f4")
        return self._pose(noise[0], noise[1], rng)[:2]

    def draw(self, corpus: Corpus, rng: np.random.Generator) -> dict[str, Array]:
        """Return one crop's `arrays_of`, its `target` (frequency, time), and its `signal` (samples,)."""
        place = self._draw_place(corpus, rng)
        other = (corpus.degraded or corpus).excerpt(*(place if corpus.degraded else self._draw_place(corpus, rng)))
        problem, target, signal = self._pose(corpus.excerpt(*place), other, rng)
        kept, first = slice(self.margin, target.shape[1] - self.margin), self.margin * problem.stft.hop_length
        arrays = contract.arrays_of(problem) | {"target": target}
        arrays = {name: array if name == "bank" else array[..., kept] for name, array in arrays.items()}
        size = problem.stft.n_samples(arrays["target"].shape[1])
        return arrays | {"signal": np.pad(signal, (0, size))[first : first + size].astype(np.float32)}

    def _draw_place(self, corpus: Corpus, rng: np.random.Generator) -> tuple[int, int, int]:
        for _ in range(_MOST_DRAWS):
            place = (*corpus.place_inside(rng, self.size), self.size)
            if corpus.excerpt(*place).any():  # padding has no phase to learn
                return place
        raise InputError("The training recordings are almost all silence.")

    def _pose(self, signal: Array, other: Array, rng: np.random.Generator) -> tuple[Problem, Array, Array]:
        (problem, _, view), _ = posed_by(self.task, signal, self.sr, self.stft, rng, lambda: other)
        signal = view.signal if view else signal
        return problem, problem.stft.forward(signal).astype(np.complex64), signal


def difference_losses(output: Any, target: Tensor, stft: STFT) -> dict[str, Tensor]:
    """Return each channel's error (Thien et al., eq. 37). The loss is their mean, or a negative log likelihood."""
    angles, confidences = output if isinstance(output, tuple) else (output, None)
    phase, errors, losses = target.angle(), {}, []
    for hop in range(angles.shape[1]):
        kept = np.s_[:, hop, : -hop or None, : None if hop else -1]
        if hop:
            true = phase[:, :-hop] - phase[:, hop:] - hop * window_delay(stft)
        else:
            true = phase.diff() - phase.new_tensor(bin_advance(stft))[:, None]
        errors[feature_name(hop)] = error = von_mises_loss(angles[kept], true)
        losses.append(error if confidences is None else von_mises_loss(angles[kept], true, confidences[kept]))
    return {"loss": torch.stack(losses).mean(), **errors}


_DEFAULT_LOSSES: dict[str, Callable[..., Any]] = {
    "differences": difference_losses,
    "phase": anti_wrapping_loss,
    "spectrum": multi_resolution_stft_loss,
    "waveform": multi_resolution_stft_loss,
}


class PlainModule(Network):
    """Trains a module on what a task poses. `model` is the config's node."""

    kind = OWN_KIND
    stft: STFT

    def __init__(self, module: nn.Module, crops: Crops, model: Config) -> None:
        super().__init__()
        problem = crops.of_noise()[0]
        self.module, self.crops, self.stft = module, crops, problem.stft
        self.output, self._is_output_assumed = model.get("output") or "differences", not model.get("output")
        self.batch_size = check_integer("model.batch_size", model.get("batch_size", 8), 1)
        self.architecture = {"output": self.output, "n_mels": (n_mels := problem.mel and len(problem.mel.bank))}
        self._training_only = _parts_named(module, model.get("training_only") or [])
        self.architecture |= {"training_only": self._training_only} if self._training_only else {}
        self.mel, posed = problem.mel, contract.arrays_of(problem)
        self.inputs: Config = {
            "arrays": [parameter.name for parameter in contract.parameters_of(module) if parameter.name in posed]
        }
        self._preset = getattr(crops.task, "settings", None)
        if problem.mel:
            self.inputs |= {"power": float(problem.mel.power), "preprocessing": preprocessing_of(self._preset)}
        # Not an attribute of its own, so that a loss that is a module stays out of the model file.
        node = model.get("loss")
        self._loss = [_build_loss(node, self.stft, crops.sr, n_mels) if node else _DEFAULT_LOSSES[self.output]]

    def check_runs(self) -> None:
        """Refuse a module that its model file could not run, which its own training_step would not show."""
        module, problem = self.module, self.crops.of_noise()[0]
        left_out = {name: values for name, values in self.state_dict().items() if not self._is_stored(name)}
        kept = {name: values.clone() for name, values in left_out.items() if values.is_floating_point()}
        modes = [(part, part.training) for part in module.modules()]
        for name in kept:
            left_out[name].fill_(torch.nan)
        with torch.no_grad(), torch.random.fork_rng([]):
            found = contract.run(module.eval(), self.output, contract.inputs_of(problem), bool(self.mel))
        self.load_state_dict(kept, strict=False)
        for part, mode in modes:
            part.training = mode
        if kept and not all(part.isfinite().all() for part in (found if isinstance(found, tuple) else [found])):
            raise InputError(f"{type(module).__name__}.forward needs a part that model.training_only leaves out.")

    def weights(self) -> dict[str, Array]:
        return {name: values for name, values in super().weights().items() if self._is_stored(name)}

    def _is_stored(self, name: str) -> bool:
        return not contract.is_within(name.removeprefix("module."), self._training_only)

    def optimiser(self, lr: float) -> torch.optim.Optimizer:
        """In mixed precision, only our own LightningModule can clip the gradients of a fused optimiser."""
        return torch.optim.Adam(self.parameters(), lr) if trains_itself(self.module) else super().optimiser(lr)

    def check_same_inputs(self, model: ModelFile) -> None:
        """Refuse to go on training a model on other spectrograms than it has learnt from."""
        model.check_serves(self.stft, self.crops.sr)
        model.check_preset(self._preset)
        if self.mel:
            model.check_mel(self.mel.bank, self.mel.power)

    def defining_module(self) -> nn.Module:
        return self.module

    def learnt_loss(self) -> nn.Module | None:
        loss = self._loss[0]
        if not isinstance(loss, nn.Module):  # a function's options, or an object's attributes, may have weights
            parts = getattr(loss, "keywords", None) or getattr(loss, "__dict__", {})
            loss = nn.ParameterList([part for part in parts.values() if isinstance(part, nn.Module | nn.Parameter)])
        return loss if any(weights.requires_grad for weights in loss.parameters()) else None

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        target, loss = batch["target"], self._loss[0]
        named = {"stft": self.stft, "sr": self.crops.sr, "length": self.stft.n_samples(target.shape[-1]), **batch}
        del named["signal"], named["log_magnitude"]  # they are for a module's own training_step
        found = contract.run(self.module, self.output, named, "mel" in batch)
        if self._is_output_assumed and isinstance(found, Tensor) and found.shape[1] == 2:
            self._is_output_assumed = False
            log.warning(
                "warning: %s's two channels are trained as IF and GD. State that with model.output=differences. "
                "If they are real and imaginary parts, set model.output=spectrum.",
                contract.name_of(self.module),
            )
        if any(parameter.name == "signal" for parameter in contract.parameters_of(loss)[2:]):
            size = found.shape[-1] if self.output == "waveform" else named["length"]
            named["signal"] = true_waveform(target, self.stft, size)
        with torch.autocast("cpu" if target.is_meta else target.device.type, enabled=False):
            value = contract.call(
                loss.to(target.device) if isinstance(loss, nn.Module) else loss, (found, target), named
            )
        return _as_losses(value, contract.name_of(loss))

    def batches_per_pass(self, corpus: Corpus) -> int:
        return max(1, int(corpus.lengths.sum()) // (self.stft.hop_length * self.crops.frames * self.batch_size))

    def draw_batch(self, corpus: Corpus, rng: np.random.Generator) -> dict[str, Array]:
        crops = [self.crops.draw(corpus, rng) for _ in range(self.batch_size)]
        batch = {
            name: array if name == "bank" else np.stack([x[name] for x in crops]) for name, array in crops[0].items()
        }
        return batch | {"log_magnitude": np.log(batch["magnitude"] + contract.LOG_FLOOR)}


def _parts_named(module: nn.Module, names: Any) -> list[str]:
    known = [name for name, _ in (*module.named_children(), *module.named_parameters(recurse=False))]
    names = [str(name) for name in (names if isinstance(names, list) else [names])]
    for name in set(names) - {*known, *dict(module.named_modules())}:
        raise unknown(f"part of {type(module).__name__} in model.training_only:", name, known)
    return names


def _build_loss(node: Config, stft: STFT, sr: int, n_mels: int | None) -> Any:
    return instantiate_network(node, stft, sr, n_mels) if isinstance(target_of(node), type) else build_callable(node)


def _as_losses(value: Any, name: str) -> dict[str, Tensor]:
    parts = dict(value) if isinstance(value, Mapping) else {"loss": value}
    if not parts or not all(isinstance(x, Tensor) and x.numel() == 1 and not x.is_complex() for x in parts.values()):
        raise InputError(f"The loss {name} must return one real number as a tensor, or a dict of them.")
    parts = {"loss": torch.stack([part.squeeze() for part in parts.values()]).sum()} | parts
    if torch.is_grad_enabled() and not parts["loss"].requires_grad:
        raise InputError(f"The loss {name} has no gradient: it does not depend on the network's weights.")
    return parts


def build_network(config: Config, stft: STFT | None, sr: int | None) -> tuple[Network, int | None]:
    """Return the config's network, and the rate that it trains at. `stft` is None under model.any_stft."""
    model, task = config["model"], build_task(config["task"])
    check_choice("model.output", model.get("output") or "differences", contract.OUTPUTS)
    kind = target_of(model["network"])
    crops = (
        stft
        and sr
        and not (isinstance(kind, type) and issubclass(kind, Network))
        and _build_crops(task, stft, sr, model)
    )
    if crops:
        problem = crops.of_noise()[0]
        built = instantiate_network(model["network"], problem.stft, crops.sr, problem.mel and len(problem.mel.bank))
    else:
        built = instantiate_network(model["network"], stft, sr, None)
    if isinstance(built, Network):
        _check_keys_for_subclass(built, config)
        return built, sr
    if not isinstance(built, nn.Module) or not any(weights.requires_grad for weights in built.parameters()):
        raise InputError(f"model.network must be a torch.nn.Module with weights to learn, not {type(built).__name__}.")
    if not crops:
        raise InputError("A plain nn.Module is trained for one STFT. Leave model.any_stft false.")
    return PlainModule(built, crops, model), crops.sr


def _build_crops(task: Any, stft: STFT, sr: int, model: Config) -> Crops:
    if isinstance(task, ReadsFiles) and not isinstance(task, Paired):
        raise InputError("This task reads files for whole recordings, and a training poses random crops.")
    # Differences are local, so their crops have no ends. The other outputs need the spectrogram of a whole signal.
    margin = -(-stft.padding // stft.hop_length) if model.get("output") in (None, "differences") else 0
    crops = Crops(task, stft, sr, max(2, check_integer("model.frames", model.get("frames", 32), 1)), margin)
    problem = crops.of_noise()[0]
    if problem.stft != stft:  # a preset's, at its own rate
        frames = crops.frames * problem.stft.hop_length // stft.hop_length + 1
        return replace(crops, sr=round(problem.sr or sr), frames=frames)
    if isinstance(task, Degraded) and crops.frames < 2 * (task.rank or 0):
        raise InputError(f"Rank {task.rank} hardly harms {crops.frames} frames. Raise model.frames to twice the rank.")
    return crops


def _check_keys_for_subclass(network: Network, config: Config) -> None:
    model, name = config["model"], type(network).__name__
    if needs_own_code(network) and type(network).predict is Network.predict:
        raise InputError(f"{name} could be trained, but not run. Write it as a plain nn.Module.")
    if model.get("loss") or model.get("training_only") or model.get("output") not in (None, "differences"):
        raise InputError(
            f"{name} has its own losses. model.output, model.loss and model.training_only are for a plain nn.Module."
        )
    for key in sorted(model.keys() & {"batch_size", "frames"}):
        point_out(f"model.{key}", "this network draws its own batches, by the keys of model.network")
    if isinstance(build_task(config["task"]), Paired):
        raise InputError(f"{name} damages its own examples, so it cannot learn from task=paired. Try model=nspp.")
    if config["task"]["name"] != "retrieval" and not config["validation"]["metrics"]:
        point_out("task", "this network poses its own examples")


def needs_own_code(network: Network) -> bool:
    """Return whether the network may compute something else from its weights than our built-in inference would."""
    foreign = [kind for kind in type(network).__mro__ if not kind.__module__.startswith(("rephase.", "torch.", "abc"))]
    methods = {name for kind in foreign[:-1] for name, value in vars(kind).items() if callable(value)}  # not object's
    return isinstance(network, PlainModule) or not methods <= _TRAINING_METHODS
