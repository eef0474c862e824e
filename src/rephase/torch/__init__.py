"""PyTorch modules: tensors in, and tensors out on the same device."""

import importlib.util

if importlib.util.find_spec("torch") is None:
    raise ModuleNotFoundError(
        "rephase.torch needs torch, which rephase-lite leaves out: pip install torch", name="torch"
    )

from rephase.torch.consistency import ConsistencyLoss
from rephase.torch.griffin_lim import GriffinLim
from rephase.torch.inversion import Invert, Reconstruct

__all__ = ["ConsistencyLoss", "GriffinLim", "Invert", "Reconstruct"]
