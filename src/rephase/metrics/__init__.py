"""Scores of an estimate against its reference: functions of (reference, estimate, sr), most on mono signals.

Where a score is undefined, as on silence, they raise `rephase.InputError`, never return a placeholder.
"""

from rephase.metrics.cepstral import mcd, mcd_espnet, mcd_pymcd
from rephase.metrics.framewise import cepstral_distance, itakura_saito, llr, seg_snr
from rephase.metrics.naturalness import distillmos
from rephase.metrics.perceptual import estoi, ops, pesq, stoi, visqol, zimtohrli
from rephase.metrics.prosody import pitch
from rephase.metrics.spectral import (
    consistency,
    first_stage_error,
    lsd,
    mstft,
    phase_distance,
    ser,
    spectral_convergence,
)
from rephase.metrics.stereo import stereo_image
from rephase.metrics.waveform import sdr, si_sdr
from rephase.metrics.words import wer

__all__ = [
    "cepstral_distance",
    "consistency",
    "distillmos",
    "estoi",
    "first_stage_error",
    "itakura_saito",
    "llr",
    "lsd",
    "mcd",
    "mcd_espnet",
    "mcd_pymcd",
    "mstft",
    "ops",
    "pesq",
    "phase_distance",
    "pitch",
    "sdr",
    "seg_snr",
    "ser",
    "si_sdr",
    "spectral_convergence",
    "stereo_image",
    "stoi",
    "visqol",
    "wer",
    "zimtohrli",
]
