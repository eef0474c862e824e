"""Training on a device without float64, such as Apple's MPS, imitated on the CPU."""

import numpy as np
import pytest
import torch
from torch.utils._pytree import tree_leaves, tree_map_only
from torch.utils.data import default_convert

import rephase
from rephase.data.generated import synthetic
from rephase.lab.tasks import Retrieval
from rephase.lab.training.own_network import Crops, PlainModule
from rephase.networks.conv.network import ConvNet
from rephase.networks.conv.pair import ConvPair
from rephase.networks.corpus import Corpus
from rephase.networks.mel.network import MelNet
from rephase.networks.mlp.band import BandMLP
from rephase.networks.mlp.network import GatedMLP
from rephase.networks.soap import Soap
from rephase.networks.tail.network import TailNet

STFT = rephase.STFT(64)
WIDE = (torch.float64, torch.complex128)
NETWORKS = {
    "band": lambda: BandMLP(STFT, units=4),
    "mlp": lambda: GatedMLP(STFT, units=4),
    "own": lambda: PlainModule(torch.nn.Conv2d(1, 3, 1), Crops(Retrieval(), STFT, 16000, 8, 2), {}),
    "conv": lambda: ConvNet(4, batch_size=2),
    "pair": lambda: ConvPair(4),
    "mel": lambda: MelNet(low_channels=4, high_channels=4, batch_size=2),
    "tail": lambda: TailNet(16, [[1]], n_frames=2),
}


class OnDevice(torch.Tensor):
    """A tensor whose results stay on its device until `cpu()`, and cannot be float64 there."""

    @classmethod
    def __torch_function__(cls, function, types, args=(), kwargs=None):
        result = super().__torch_function__(function, types, args, kwargs)
        if function is torch.Tensor.cpu:
            return result.as_subclass(torch.Tensor)
        wide = [each for each in tree_leaves(result) if isinstance(each, cls) and each.dtype in WIDE]
        assert not wide, f"{function.__name__} made {wide[0].dtype} on the device"
        return result


@pytest.mark.parametrize("name", NETWORKS)
def test_batches_and_losses_need_no_float64(name, tmp_path):
    Corpus.write(tmp_path / "audio.f32", synthetic(count=2, seconds=1.0), None, None)
    network = NETWORKS[name]()
    batch = default_convert(network.draw_batch(Corpus(tmp_path / "audio.f32"), np.random.default_rng(0)))
    assert not [each for each in tree_leaves(batch) if getattr(each, "dtype", None) in WIDE]
    assert network.losses(tree_map_only(torch.Tensor, OnDevice, batch))["loss"].isfinite()


def test_soap_needs_no_float64_on_the_device():
    results = []
    for kind in (torch.Tensor, OnDevice):
        generator, weights = torch.Generator().manual_seed(0), torch.ones(3, 4).as_subclass(kind)
        optimiser = Soap([weights], lr=0.1)
        for _ in range(3):  # the second step computes the eigenvectors
            weights.grad = torch.randn(3, 4, generator=generator).as_subclass(kind)
            optimiser.step()
        results.append(weights.tolist())
    assert results[0] == results[1] != torch.ones(3, 4).tolist()
