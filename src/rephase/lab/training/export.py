"""From a network in training to its model file."""

from typing import Any

import numpy as np

from rephase.dsp.stft import STFT
from rephase.lab.config import Config
from rephase.lab.running.sources import user_code
from rephase.lab.training.own_network import PlainModule, needs_own_code
from rephase.networks.model_file import OWN_KIND, ModelFile
from rephase.networks.training import Network


class Exporter:
    """`sr` is None for a network that serves any rate."""

    def __init__(self, network: Network, config: Config, sr: int | None) -> None:
        self.network, self._config, self._sr = network, config, sr
        self._code = user_code(config["model"]["network"])

    def model_file(self) -> ModelFile:
        """Return a copy of the network as it is now. Its `training` does not yet say how far that has got."""
        network, stft, model = self.network, self.network.stft, self._config["model"]
        is_own, plain = needs_own_code(network), network if isinstance(network, PlainModule) else None
        own_architecture = {"network": model["network"], **(plain.architecture if plain else {})}
        weights = Network.weights(network) if is_own and not plain else network.weights()
        count = sum(values.numel() for name, values in network.named_parameters() if not plain or name in weights)
        return ModelFile(
            kind=OWN_KIND if is_own else network.kind,
            architecture=own_architecture if is_own else network.architecture,
            weights={name: values.copy() for name, values in weights.items()},
            stft=None if stft is None else _stft_fields(stft, with_center=bool(plain)),
            sr=self._sr,
            inputs=plain.inputs if plain else {},
            mel_bank=plain.mel.bank.astype(np.float32) if plain and plain.mel else None,
            code=self._code if is_own else {},
            training={"preset": model["name"], "weights": count, "dataset": self._config["dataset"]["name"]},
        )


def _stft_fields(stft: STFT, with_center: bool) -> dict[str, Any]:
    sizes = {name: getattr(stft, name) for name in ("n_fft", "hop_length", "win_length", *["center"] * with_center)}
    return sizes | {"window": stft.window.tolist() if isinstance(stft.window, np.ndarray) else stft.window}
