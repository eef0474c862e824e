"""`rephase train`: fit a first stage, and keep its model file up to date."""

import logging
import shutil
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities import rank_zero_only
from omegaconf import OmegaConf

from rephase.data.generated import synthetic
from rephase.data.recording import Recording
from rephase.data.tables import write_table
from rephase.errors import InputError, check_integer, check_number
from rephase.files import atomic, check_version, digest, write_text
from rephase.lab.config import Config, build_stft, instantiate, instantiate_network, without
from rephase.lab.datasets import build_dataset
from rephase.lab.tracking.tracker import Tracker, tracked
from rephase.networks.corpus import Corpus
from rephase.networks.model_file import OWN_KIND, ModelFile
from rephase.networks.own import as_network, needs_own_code
from rephase.networks.predictors import model_path
from rephase.networks.training import FirstStageModule, Network

log = logging.getLogger(__name__)

MODEL_FILE, CHECKPOINT = "model.safetensors", "last.ckpt"
FORMAT_VERSION = 1
_DECODED = ".decoded_audio"
_STFT_FIELDS = ("n_fft", "hop_length", "win_length", "window")
# These may differ when a training resumes: they set how long and where it runs, not what it learns from.
_FREE_KEYS = ("trainer", "logger", "output_dir", "overwrite", "loader_workers", "format_version")


def train(config: Config, folder: Path) -> float:
    """Train, or resume what `folder` holds. Returns the last validation loss."""
    if "network" not in config["model"]:
        raise InputError(
            f"model={config['model']['name']} cannot be trained: it has no `network`. "
            "Use gated_mlp_band, gated_mlp, gated_mlp_cpu, conv, conv_pair, mel or your own."
        )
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
        paths = folder / _DECODED / "training.f32", folder / _DECODED / "validation.f32"
        if trainer.is_global_zero:
            for path, recordings in zip(paths, (training, validation), strict=True):
                Corpus.write(path, recordings, sr, config["dataset"]["max_seconds"])
        trainer.strategy.barrier()
        return Corpus(paths[0]), Corpus(paths[1])

    module = FirstStageModule(
        network, corpora, config["seed"], workers=config["loader_workers"], **config["model"]["fit"]
    )
    is_main = getattr(rank_zero_only, "rank", 0) == 0
    logger_node = config["logger"] if is_main else {"mode": "disabled"}
    keeper = _Keeper(folder, None if any_stft else sr, config, parent)
    curves = _Curves()
    trainer = _build_trainer(config["trainer"], keeper, curves, folder)
    if is_main:
        _claim(folder, config)
    with tracked(
        logger_node, folder, name=f"train {config['model']['name']}", job_type="train", config=config
    ) as tracker:
        curves.tracker = tracker
        resumed = folder / CHECKPOINT
        trainer.fit(module, ckpt_path=resumed if resumed.exists() else None, weights_only=True)
    if trainer.is_global_zero:
        shutil.rmtree(folder / _DECODED, ignore_errors=True)
        log.info("The model is %s", folder / MODEL_FILE)
    return float(keeper.history[-1]["val/loss"]) if keeper.history else float("nan")


def _quieten_lightning() -> None:
    logging.getLogger("lightning.pytorch.utilities.rank_zero").setLevel(logging.WARNING)
    for advice in (".*does not have many workers", ".*smaller than the logging interval", ".*LeafSpec"):
        warnings.filterwarnings("ignore", advice)


def _build_trainer(node: Mapping[str, Any], keeper: "_Keeper", curves: Logger, folder: Path) -> lightning.Trainer:
    from lightning.fabric.utilities.exceptions import MisconfigurationException

    callbacks = [instantiate(callback) for callback in node.get("callbacks") or []]
    try:
        return instantiate(
            without(node, "callbacks"),
            callbacks=[keeper, *callbacks],
            logger=curves,
            default_root_dir=folder,
            reload_dataloaders_every_n_epochs=1,  # each epoch draws its own batches
        )
    except (MisconfigurationException, ValueError, TypeError) as error:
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


def _claim(folder: Path, config: Config) -> None:
    """Write config.yaml, unless that would mix this training with other work."""
    saved = folder / "config.yaml"
    earlier = [path for path in (folder / CHECKPOINT, folder / MODEL_FILE) if path.exists()]
    if (folder / "scores.csv").exists():
        raise InputError(f"{folder} holds the results of `rephase run`. Choose another output_dir.")
    if config["overwrite"]:
        for path in earlier:
            path.unlink()
    elif not earlier and saved.exists() and not saved.read_bytes().startswith(b"format_version"):
        raise InputError(f"{saved} is not a training's. Choose another output_dir, or pass overwrite=true.")
    elif earlier:
        before: Any = OmegaConf.to_container(OmegaConf.load(saved)) if saved.exists() else {"format_version": 1}
        check_version(before, FORMAT_VERSION, saved)
        changed = [key for key in without(config, *_FREE_KEYS) if key in before and before[key] != config[key]]
        if changed or not saved.exists() or not (folder / CHECKPOINT).exists():
            reason = f"a training with another {changed[0]}" if changed else "a model that cannot be resumed"
            raise InputError(f"{folder} holds {reason}. Choose another output_dir, or pass overwrite=true.")
        log.info("Resuming from %s", folder / CHECKPOINT)
    write_text(saved, OmegaConf.to_yaml({"format_version": FORMAT_VERSION, **config}))


class _Curves(Logger):
    """Hands Lightning's figures to wandb, through the tracker that contains wandb's failures."""

    name, version = "rephase", 0

    def __init__(self) -> None:
        super().__init__()
        self.tracker = Tracker()

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self.tracker.send(lambda run: run.log(dict(metrics), step=step))

    def log_hyperparams(self, *args: Any, **kwargs: Any) -> None:
        """The run already has the whole config."""


class _Keeper(Checkpoint):
    """After each epoch, atomically replaces the checkpoint, the model file and history.csv."""

    def __init__(self, folder: Path, sr: int | None, config: Config, parent: ModelFile | None) -> None:
        self.folder, self.sr, self.config, self.parent = folder, sr, config, parent
        self.history: list[dict[str, float]] = []

    def state_dict(self) -> dict[str, Any]:
        return {"history": self.history}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.history = state_dict["history"]

    def on_train_epoch_end(self, trainer: lightning.Trainer, pl_module: Any) -> None:
        if not all(torch.isfinite(parameter).all() for parameter in pl_module.parameters()):
            raise InputError("The training diverged, and the last good epoch is kept. Lower model.fit.lr.")
        figures = {name: float(value) for name, value in trainer.callback_metrics.items()}
        self.history.append(
            {"epoch": trainer.current_epoch + 1, "step": trainer.global_step, **pl_module.budget(), **figures}
        )
        if not trainer.is_global_zero:
            trainer.save_checkpoint(self.folder / CHECKPOINT)  # every process takes part; only the first writes
            return
        with atomic(self.folder / CHECKPOINT) as temporary:
            trainer.save_checkpoint(temporary, weights_only=False)
        self._model_file(pl_module).save(self.folder / MODEL_FILE)
        columns = list(dict.fromkeys(name for row in self.history for name in row))
        write_table(
            self.folder / "history.csv",
            columns,
            [[row.get(name) for name in columns] for row in self.history],
        )

    def _model_file(self, module: FirstStageModule) -> ModelFile:
        network, stft = module.network, module.network.stft
        is_own = needs_own_code(network)
        return ModelFile(
            kind=OWN_KIND if is_own else network.kind,
            architecture={"network": self.config["model"]["network"]} if is_own else network.architecture,
            weights=Network.weights(network) if is_own else network.weights(),
            stft=None if stft is None else {name: getattr(stft, name) for name in _STFT_FIELDS},
            sr=self.sr,
            training={
                "preset": self.config["model"]["name"],
                "dataset": self.config["dataset"]["name"],
                "recordings": len(module.training_corpus.names),
                "audio_seconds": round(module.training_corpus.seconds, 1),
                **self.history[-1],
                **({"started_from": self.parent.training} if self.parent else {}),
            },
        )
