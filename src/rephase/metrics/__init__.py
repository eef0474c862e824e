"""Scores of an estimate against its reference: functions of (reference, estimate, sr), most on mono signals.

Where a score is undefined, as on silence, they raise `rephase.InputError`, never return a placeholder.
"""

from rephase.metrics.framewise import cepstral_distance, itakura_saito, llr, seg_snr
from rephase.metrics.naturalness import distillmos
from rephase.metrics.perceptual import estoi, ops, pesq, stoi, zimtohrli
from rephase.metrics.spectral import consistency, first_stage_error, lsd, ser, spectral_convergence
from rephase.metrics.stereo import stereo_image
from rephase.metrics.waveform import sdr

__all__ = [
    "cepstral_distance",
    "consistency",
    "distillmos",
    "estoi",
    "first_stage_error",
    "itakura_saito",
    "llr",
    "lsd",
    "ops",
    "pesq",
    "sdr",
    "seg_snr",
    "ser",
    "spectral_convergence",
    "stereo_image",
    "stoi",
    "zimtohrli",
]
