"""PyTorch modules, transforms and losses: tensors in, and tensors out on the same device."""

import importlib.util

if importlib.util.find_spec("torch") is None:
    raise ModuleNotFoundError(
        "rephase.torch needs torch, which rephase-lite leaves out: pip install torch", name="torch"
    )

from rephase.torch.griffin_lim import GriffinLim
from rephase.torch.inversion import Invert, Reconstruct
from rephase.torch.losses import ConsistencyLoss, anti_wrapping_loss, multi_resolution_stft_loss, von_mises_loss
from rephase.torch.progress import training_progress
from rephase.torch.transforms import istft, project_consistent, project_magnitude, stft

__all__ = [
    "ConsistencyLoss",
    "GriffinLim",
    "Invert",
    "Reconstruct",
    "anti_wrapping_loss",
    "istft",
    "multi_resolution_stft_loss",
    "project_consistent",
    "project_magnitude",
    "stft",
    "training_progress",
    "von_mises_loss",
]
