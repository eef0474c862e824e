"""Fitting a first stage."""

import logging
import shutil
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import lightning
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.utilities import rank_zero_only

from rephase.data.generated import synthetic
from rephase.data.recording import Recording
from rephase.errors import InputError, check_flag, check_integer, check_number
from rephase.files import digest
from rephase.lab.config import Config, build_stft, instantiate, instantiate_network, without
from rephase.lab.datasets import build_dataset
from rephase.lab.tracking.run_files import RunFiles
from rephase.lab.tracking.tracker import tracked
from rephase.lab.training.checkpoint import Checkpointer
from rephase.lab.training.folder import MODEL_FILE, claim
from rephase.lab.training.signals import SaveOnSignal
from rephase.networks.corpus import Corpus
from rephase.networks.model_file import ModelFile
from rephase.networks.own import as_network
from rephase.networks.predictors import model_path
from rephase.networks.training import FirstStageModule

log = logging.getLogger(__name__)

_DECODED = ".decoded_audio"
_NEEDLESS_ADVICE = (
    ".*does not have many workers",
    ".*smaller than the logging interval",
    ".*LeafSpec",
    ".*ended before the epoch ended",
)


def train(config: Config, folder: Path) -> float:
    """Train, or resume what `folder` holds. Returns the last validation loss."""
    if "network" not in config["model"]:
        raise InputError(
            f"model={config['model']['name']} cannot be trained: it has no `network`. "
            "Use gated_mlp_band, gated_mlp, gated_mlp_cpu, conv, conv_pair, mel or your own."
        )
    check_flag("overwrite", config["overwrite"])
    _quieten_lightning()
    lightning.seed_everything(check_integer("seed", config["seed"], 0, 2**32 - 1), verbose=False)
    training, validation = _recordings(config)
    any_stft = config["model"]["any_stft"]
    sr = config["dataset"]["sr"] or (None if any_stft else _first_rate(training))
    stft = build_stft(config["stft"], sr) if sr and not any_stft else None
    batches = {key: config["model"][key] for key in ("batch_size", "frames") if key in config["model"]}
    network = as_network(instantiate_network(config["model"]["network"], stft), stft, **batches)
    parent = ModelFile.load(model_path(config["start_from"])) if config["start_from"] else None
    if parent:
        network.start_from(parent)

    def corpora() -> tuple[Corpus, Corpus]:
        shared = _folder_of_main_process(trainer, folder)
        paths = shared / _DECODED / "training.f32", shared / _DECODED / "validation.f32"
        if trainer.is_global_zero:
            for path, recordings in zip(paths, (training, validation), strict=True):
                Corpus.write(path, recordings, sr, config["dataset"]["max_seconds"])
        trainer.strategy.barrier()
        return Corpus(paths[0]), Corpus(paths[1])

    module = FirstStageModule(
        network, corpora, config["seed"], workers=config["loader_workers"], **config["model"]["fit"]
    )
    checkpointer = Checkpointer(folder, None if any_stft else sr, config, parent)
    trainer = _build_trainer(config["trainer"], checkpointer)
    _fit(trainer, module, checkpointer)
    if trainer.is_global_zero:
        shutil.rmtree(folder / _DECODED, ignore_errors=True)
        if not checkpointer.history:
            raise InputError("The training took no step, so there is no model. Raise the trainer's limits.")
        log.info("The model is %s", folder / MODEL_FILE)
    return checkpointer.last_validation_loss()


def _fit(trainer: lightning.Trainer, module: FirstStageModule, checkpointer: Checkpointer) -> None:
    config, is_main = checkpointer.config, getattr(rank_zero_only, "rank", 0) == 0
    checkpoint = claim(checkpointer.folder, config, is_main)
    names = {"name": f"train {config['model']['name']}", "group": Path(config["output_dir"]).resolve().name}
    logger = config["logger"] if is_main else {"mode": "disabled"}
    files = RunFiles.of(checkpointer.folder) if checkpoint else RunFiles()
    with tracked(
        logger, checkpointer.folder, files, job_type="train", config=config, **names
    ) as checkpointer.curves.tracker:
        try:
            trainer.fit(module, ckpt_path=checkpoint, weights_only=True)
        except MisconfigurationException as error:
            raise InputError(f"The trainer config cannot be used: {error}") from error


def _folder_of_main_process(trainer: lightning.Trainer, own: Path) -> Path:
    """Processes that were started apart may each have put another time in its name."""
    shared = trainer.strategy.broadcast(own)
    if shared != own:
        with suppress(OSError):
            own.rmdir()
    return shared


def _quieten_lightning() -> None:
    logging.getLogger("lightning.pytorch.utilities.rank_zero").setLevel(logging.WARNING)
    for advice in _NEEDLESS_ADVICE:
        warnings.filterwarnings("ignore", advice)


def _build_trainer(node: Mapping[str, Any], checkpointer: Checkpointer) -> lightning.Trainer:
    callbacks = [instantiate(callback) for callback in node.get("callbacks") or []]
    try:
        return instantiate(
            without(node, "callbacks"),
            callbacks=[checkpointer, SaveOnSignal(checkpointer), *callbacks],
            logger=checkpointer.curves,
            default_root_dir=checkpointer.folder,
            reload_dataloaders_every_n_epochs=1,  # each epoch draws its own batches
        )
    except (MisconfigurationException, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"The trainer config cannot be used: {error}") from error


def _recordings(config: Config) -> tuple[list[Recording], list[Recording]]:
    """The training and validation sets. Without a validation folder, whole speakers are held out."""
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
