"""Fitting a network."""

import logging
import sys
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import lightning
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.callbacks import ProgressBar
from lightning.pytorch.utilities import rank_zero_only

from rephase.data.generated import synthetic
from rephase.data.recording import Recording
from rephase.errors import InputError, check_flag, check_integer, check_number, unknown
from rephase.files import digest
from rephase.lab.config import Config, build_stft, instantiate, without
from rephase.lab.datasets import build_dataset
from rephase.lab.own.trainable import PlainModule, build_network
from rephase.lab.progress import with_progress
from rephase.lab.reporting.trainings import MODEL_FILE
from rephase.lab.running.sources import user_code
from rephase.lab.tracking.tracker import Title, is_enabled
from rephase.lab.training.checkpoint import Checkpointer, SaveOnSignal
from rephase.lab.training.folder import DECODED, TrainingFolder
from rephase.lab.training.progress import ProgressLines
from rephase.networks.corpus import Corpus
from rephase.networks.model_file import ModelFile
from rephase.networks.predictors import model_path
from rephase.networks.training import TrainingModule

log = logging.getLogger(__name__)

_FIT_KEYS = ("lr", "schedule", "batches_per_epoch", "validation_batches")
_NEEDLESS_ADVICE = (
    ".*does not have many workers",
    ".*smaller than the logging interval",
    ".*LeafSpec",
    ".*ended before the epoch ended",
)


def train(config: Config, folder: Path, title: Title | None = None) -> float:
    """Train a network, or resume the training in `folder`. Return the last validation loss. `title` is for wandb."""
    if "network" not in config["model"]:
        raise InputError(
            f"model={config['model']['name']} cannot be trained: it has no `network`. "
            "Use one that has, such as gated_mlp_band, conv, conv_pair, mel, degli, nspp or your own."
        )
    for key in ("overwrite", "allow_changed_code"):
        check_flag(key, config[key])
    is_enabled(config["logger"])  # checks the mode
    _quieten_lightning()
    lightning.seed_everything(check_integer("seed", config["seed"], 0, 2**32 - 1), verbose=False)
    training, validation = _split_recordings(config)
    any_stft = config["model"]["any_stft"]
    sr = config["dataset"]["sr"] or (None if any_stft else _first_rate(training))
    stft = build_stft(config["stft"], sr) if sr and not any_stft else None
    network, sr = build_network(config, stft, sr)
    parent = ModelFile.load(model_path(config["start_from"])) if config["start_from"] else None
    if parent:
        network.start_from(parent)

    def corpora() -> tuple[Corpus, Corpus]:
        shared = _folder_of_main_process(trainer, folder)
        paths = shared / DECODED / "training.f32", shared / DECODED / "validation.f32"
        if trainer.is_global_zero:
            for path, recordings in zip(paths, (training, validation), strict=True):
                decoded = with_progress(recordings, f"Decoding the {path.stem} set", len(recordings))
                Corpus.write(path, decoded, sr, config["dataset"]["max_seconds"])
        trainer.strategy.barrier()
        return Corpus(paths[0]), Corpus(paths[1])

    for name in config["model"]["fit"].keys() - set(_FIT_KEYS):
        raise unknown("key of model.fit:", name, _FIT_KEYS)
    options = {"workers": config["loader_workers"], "allow_changed_code": config["allow_changed_code"]}
    module = TrainingModule(network, corpora, config["seed"], **options, **config["model"]["fit"])
    output = TrainingFolder(folder, config, user_code(config))
    checkpointer = Checkpointer(output, None if any_stft else sr, parent, title or Title())
    signals = SaveOnSignal(checkpointer)
    trainer = _build_trainer(config["trainer"], checkpointer, signals)
    is_main = getattr(rank_zero_only, "rank", 0) == 0
    with output.claimed(is_main), checkpointer.curves, signals.around_fit(trainer):
        if output.checkpoint and isinstance(network, PlainModule) and (folder / MODEL_FILE).exists():
            network.check_same_inputs(ModelFile.load(folder / MODEL_FILE))  # a preset's file may have been edited
        _fit(trainer, module, output.checkpoint)
    if trainer.is_global_zero:
        if not checkpointer.history:
            raise InputError("The training took no step, so there is no model. Raise the trainer's limits.")
        log.info("The model is %s", folder / MODEL_FILE)
    return checkpointer.last_validation_loss()


def _fit(trainer: lightning.Trainer, module: TrainingModule, checkpoint: Path | None) -> None:
    try:
        trainer.fit(module, ckpt_path=checkpoint, weights_only=True)
    except MisconfigurationException as error:
        raise InputError(f"The trainer config cannot be used: {error}") from error
    except (LookupError, AttributeError, TypeError) as error:
        if not module.has_unknown_counters:
            raise
        raise InputError(
            f"Lightning {lightning.__version__} cannot resume {checkpoint} ({error!r}). "
            "Use the version of Lightning that wrote it, or choose another output_dir."
        ) from error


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


def _build_trainer(node: Mapping[str, Any], checkpointer: Checkpointer, signals: SaveOnSignal) -> lightning.Trainer:
    callbacks = [instantiate(callback) for callback in node.get("callbacks") or []]
    has_own_bar = any(isinstance(callback, ProgressBar) for callback in callbacks)
    if node.get("enable_progress_bar", True) and not has_own_bar and not sys.stdout.isatty():
        callbacks.append(ProgressLines())
    try:
        return instantiate(
            without(node, "callbacks"),
            callbacks=[checkpointer, signals, *callbacks],
            logger=checkpointer.curves,
            default_root_dir=checkpointer.folder.path,
            reload_dataloaders_every_n_epochs=1,  # each epoch draws its own batches
        )
    except (MisconfigurationException, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"The trainer config cannot be used: {error}") from error


def _split_recordings(config: Config) -> tuple[list[Recording], list[Recording]]:
    """Return the training and validation sets. Without a validation folder, whole speakers are held out."""
    training = build_dataset(config["dataset"])
    if config["validation"]["root"] is not None:
        validation = instantiate({"_target_": "rephase.data.folder.folder", "root": config["validation"]["root"]})
    else:
        share = check_number("validation.share", config["validation"]["share"], 0, 0.9)
        by_speaker = len({recording.labels.get("speaker") for recording in training}) > 2
        groups = [(by_speaker and recording.labels.get("speaker")) or recording.name for recording in training]
        shuffled = sorted(set(groups), key=digest)
        if len(shuffled) < 2:
            raise InputError("Training needs at least two recordings, or a folder in validation.root.")
        held_out = set(shuffled[: max(1, int(share * len(shuffled)))])
        validation = [r for r, group in zip(training, groups, strict=True) if group in held_out]
        training = [r for r, group in zip(training, groups, strict=True) if group not in held_out]
    if check_integer("generated", config["generated"]):
        training += synthetic(
            "train", config["generated"], seconds=4.0, rate=22050, kinds=("instrument",) * 2 + ("speech",)
        )
    return training, validation


def _first_rate(recordings: list[Recording]) -> int:
    for recording in recordings:
        try:
            return recording.load(max_seconds=0.1)[1]
        except InputError:
            continue
    raise InputError("None of the training recordings could be read.")
