"""The batches that a network draws from the corpora, in an order that neither a stop nor more processes change."""

from collections.abc import Callable
from functools import partial

import lightning
import numpy as np
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from rephase.errors import check_integer
from rephase.lab.config import Config
from rephase.lab.training.loader_workers import leave_signals_to_parent
from rephase.networks.corpus import Corpus
from rephase.networks.training import Batch, Network


class Batches(Dataset[Batch]):
    """A dataset of whole batches. Batch i depends only on the seed and i, whichever process draws it."""

    def __init__(
        self, draw: Callable[[np.random.Generator], Batch], count: int, seed: tuple[int, ...], first: int = 0
    ) -> None:
        self.draw, self.count, self.seed, self.first = draw, count, seed, first

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, index: int) -> Batch:
        return self.draw(np.random.default_rng((*self.seed, self.first + index)))


class TrainingData(lightning.LightningDataModule):
    """`decode` returns the training and validation corpora, given the trainer.

    Attributes
    ----------
    resumed_at : an epoch, and how many of its batches each process had done
    """

    trainer: lightning.Trainer

    def __init__(
        self, network: Network, decode: Callable[[lightning.Trainer], tuple[Corpus, Corpus]], config: Config
    ) -> None:
        super().__init__()
        fit = config["model"]["fit"]
        self.network, self._decode, self._seed, self.resumed_at = network, decode, config["seed"], (0, 0)
        self._per_epoch = fit["batches_per_epoch"] and check_integer("batches_per_epoch", fit["batches_per_epoch"], 1)
        self._validation_batches = check_integer("validation_batches", fit["validation_batches"], 1)
        self._workers = check_integer("workers", config["loader_workers"])

    def setup(self, stage: str) -> None:
        self.training_corpus, self.validation_corpus = self._decode(self.trainer)
        self.network.fit_statistics(self.training_corpus)

    def train_dataloader(self) -> DataLoader[Batch]:
        count = self._per_epoch or self.network.batches_per_pass(self.training_corpus)
        (epoch, done), current = self.resumed_at, self.trainer.current_epoch
        first = done * self.trainer.world_size if epoch == current else 0
        return self._loader(self.training_corpus, count, (self._seed, 1 + current), first)

    def val_dataloader(self) -> DataLoader[Batch]:
        return self._loader(self.validation_corpus, self._validation_batches, (0, 0))

    def _loader(self, corpus: Corpus, count: int, seed: tuple[int, ...], first: int = 0) -> DataLoader[Batch]:
        batches = Batches(partial(self.network.draw_batch, corpus), count, seed, first)
        in_order = DistributedSampler[Batch](batches, self.trainer.world_size, self.trainer.global_rank, shuffle=False)
        return DataLoader(
            batches,
            batch_size=None,
            sampler=in_order,
            num_workers=self._workers,
            worker_init_fn=leave_signals_to_parent,
        )
