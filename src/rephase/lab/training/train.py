"""Fitting a network."""

import logging
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import lightning
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.callbacks import ProgressBar
from lightning.pytorch.utilities import rank_zero_only

from rephase.errors import InputError, check_flag, check_integer, unknown
from rephase.lab.config import Config, build_stft, instantiate, without
from rephase.lab.reporting.trainings import MODEL_FILE
from rephase.lab.running.sources import user_code
from rephase.lab.tracking.tracker import Title
from rephase.lab.training.batches import TrainingData
from rephase.lab.training.checkpoint import Checkpointer, SaveOnSignal
from rephase.lab.training.curves import Curves
from rephase.lab.training.export import Exporter
from rephase.lab.training.folder import CHECKPOINT, DECODED, TrainingFolder
from rephase.lab.training.module import Minimiser, module_for
from rephase.lab.training.optimizers import Optimisation
from rephase.lab.training.own_network import PlainModule, build_network
from rephase.lab.training.progress import ProgressLines
from rephase.lab.training.recordings import Split, split_recordings
from rephase.lab.training.resume import Resumption
from rephase.lab.training.scores import ValidationScores
from rephase.networks.corpus import Corpus
from rephase.networks.model_file import ModelFile
from rephase.networks.predictors import model_path
from rephase.networks.training import Network

log = logging.getLogger(__name__)

_FIT_KEYS = ("lr", "schedule", "batches_per_epoch", "validation_batches")
_NEEDLESS_ADVICE = (
    ".*does not have many workers",
    ".*smaller than the logging interval",
    ".*LeafSpec",
    ".*ended before the epoch ended",
)


def train(config: Config, folder: Path, title: Title | None = None, user_folders: Sequence[str] = ()) -> float:
    """Train a network, or resume the training in `folder`. `title` is for wandb, and `user_folders` hold configs.

    Return the saved model's score under validation.best, or else the last validation loss.
    """
    _check_keys(config)
    _quieten_lightning()
    lightning.seed_everything(config["seed"], verbose=False)
    split = split_recordings(config, is_new=config["overwrite"] or not (folder / CHECKPOINT).exists())
    any_stft = config["model"]["any_stft"]
    sr = config["dataset"]["sr"] or (None if any_stft else split.first_rate())
    network, sr = build_network(config, build_stft(config["stft"], sr) if sr and not any_stft else None, sr)
    parent = ModelFile.load(model_path(config["start_from"])) if config["start_from"] else None
    if parent:
        network.start_from(parent)
    output = TrainingFolder(folder, config, user_code(config) | split.list_digests(config))
    curves = Curves(output, title or Title())
    exporter = Exporter(network, config, None if any_stft else sr)
    data = TrainingData(network, partial(_decode, split, folder, sr, config["dataset"]["max_seconds"]), config)
    scores = ValidationScores(config, split.validation, exporter, curves, user_folders)
    with output.claimed(is_main=getattr(rank_zero_only, "rank", 0) == 0), curves:
        module, optimisation = _module_and_optimisation(network, output)
        resumption = Resumption(data, optimisation, config["allow_changed_code"])
        checkpointer = Checkpointer(output, exporter, curves, scores, resumption, parent)
        signals = SaveOnSignal(checkpointer)
        trainer = _build_trainer(output, module, curves, [resumption, optimisation, scores, checkpointer, signals])
        with signals.around_fit(trainer):
            _fit(trainer, module, resumption, output.checkpoint)
    if trainer.is_global_zero:
        _log_result(checkpointer, scores.best)
    return checkpointer.objective()


def _check_keys(config: Config) -> None:
    if "network" not in config["model"]:
        raise InputError(
            f"model={config['model']['name']} cannot be trained: it has no `network`. "
            "Use one that has, such as gated_mlp_band, conv, conv_pair, mel, degli, nspp, vocos or your own."
        )
    for key in ("overwrite", "allow_changed_code"):
        check_flag(key, config[key])
    check_integer("seed", config["seed"], 0, 2**32 - 1)
    for name in config["model"]["fit"].keys() - set(_FIT_KEYS):
        raise unknown("key of model.fit:", name, _FIT_KEYS)


def _decode(
    split: Split, folder: Path, sr: int | None, max_seconds: float | None, trainer: lightning.Trainer
) -> tuple[Corpus, Corpus]:
    shared = _folder_of_main_process(trainer, folder) / DECODED
    paths = shared / "training.f32", shared / "validation.f32"
    if trainer.is_global_zero:
        for path, recordings in zip(paths, split, strict=True):
            recordings.decode(path, sr, max_seconds)
    trainer.strategy.barrier()
    return Corpus(paths[0]), Corpus(paths[1])


def _module_and_optimisation(network: Network, output: TrainingFolder) -> tuple[Any, Optimisation]:
    model, is_plain = output.config["model"], output.keeps_plain_training()
    module = module_for(network, bool(model["loss"]), is_plain)
    if isinstance(network, PlainModule):
        if output.checkpoint and (output.path / MODEL_FILE).exists():
            network.check_same_inputs(ModelFile.load(output.path / MODEL_FILE))  # a preset's file may have been edited
        if model["training_only"] or not isinstance(module, Minimiser):
            network.check_runs()
    return module, Optimisation(module, network, model, is_plain)


def _fit(trainer: lightning.Trainer, module: Any, resumption: Resumption, checkpoint: Path | None) -> None:
    try:
        trainer.fit(module, datamodule=resumption.data, ckpt_path=checkpoint, weights_only=True)
    except MisconfigurationException as error:
        raise InputError(f"The trainer config cannot be used: {error}") from error
    except RuntimeError as error:
        if not (checkpoint and str(error).startswith("Error(s) in loading state_dict")):
            raise
        raise InputError(
            f"The checkpoint's weights no longer fit the network: {' '.join(str(error).split()[6:40])} "
            "Choose another output_dir, or pass overwrite=true to discard them."
        ) from error
    except (LookupError, AttributeError, TypeError) as error:
        if not resumption.has_unknown_counters:
            raise
        raise InputError(
            f"Lightning {lightning.__version__} cannot resume {checkpoint} ({error!r}). "
            "Use the version of Lightning that wrote it, or choose another output_dir."
        ) from error


def _log_result(checkpointer: Checkpointer, best: str | None) -> None:
    if not checkpointer.history:
        raise InputError("The training took no step, so there is no model. Raise the trainer's limits.")
    if checkpointer.best:
        facts = checkpointer.best.training
        log.info("The best %s was %.4g, at step %d. That model is saved.", best, facts[str(best)], facts["step"])
    elif best:
        log.warning("warning: No validation has given %s, so the last model is saved.", best)
    log.info("The model is %s", checkpointer.folder.path / MODEL_FILE)


def _folder_of_main_process(trainer: lightning.Trainer, own: Path) -> Path:
    """Return the main process's folder. Processes that started apart may have different times in its default name."""
    shared = trainer.strategy.broadcast(own)
    if shared != own:
        with suppress(OSError):
            own.rmdir()
    return shared


def _quieten_lightning() -> None:
    logging.getLogger("lightning.pytorch.utilities.rank_zero").setLevel(logging.WARNING)
    for advice in _NEEDLESS_ADVICE:
        warnings.filterwarnings("ignore", advice)


def _build_trainer(output: TrainingFolder, module: Any, curves: Curves, ours: list[Any]) -> lightning.Trainer:
    node = output.config["trainer"]
    callbacks = [instantiate(callback) for callback in node.get("callbacks") or []]
    has_own_bar = any(isinstance(callback, ProgressBar) for callback in callbacks)
    if node.get("enable_progress_bar", True) and not has_own_bar and not sys.stdout.isatty():
        callbacks.append(ProgressLines())
    if not module.automatic_optimization:
        node = _for_manual_optimisation(node, type(module).__name__)
    try:
        return instantiate(  # type: ignore[no-any-return]
            without(node, "callbacks"),
            callbacks=[*ours, *callbacks],
            logger=curves,
            default_root_dir=output.path,
            reload_dataloaders_every_n_epochs=1,  # each epoch draws its own batches
        )
    except (MisconfigurationException, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"The trainer config cannot be used: {error}") from error


def _for_manual_optimisation(node: Config, name: str) -> Config:
    """Lightning clips nothing then, and each backward pass reaches only some of the weights, which DDP must expect."""
    if node.get("gradient_clip_val"):
        log.info("%s steps its own optimisers, so model.gradient_clip does not apply. Use self.clip_gradients.", name)
    is_shared = node.get("devices", 1) != 1 or node.get("num_nodes", 1) != 1
    is_ddp = node.get("strategy") == "ddp" or (node.get("strategy", "auto") == "auto" and is_shared)
    return node | {"gradient_clip_val": None} | ({"strategy": "ddp_find_unused_parameters_true"} if is_ddp else {})
