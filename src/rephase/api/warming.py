"""Small calls that between them reach every kernel of a method."""

from typing import Any

import numpy as np

from rephase.api.conventions import invert, spectrogram
from rephase.api.inversion import methods, reconstruct
from rephase.api.librosa_like import griffinlim
from rephase.api.stream import Stream
from rephase.dsp.stft import STFT
from rephase.solvers.auto.plan import collected_plans

_NEED_A_BAND = ("flip", "stftpi", "hosoda")


def names() -> list[str]:
    return [*methods(), "griffinlim", "mel", "stream"]


def exercise(name: str, dtype: str) -> None:
    with collected_plans():  # keeps them out of the log
        for n_fft in (256, 240):  # a power of two has kernels of its own
            _exercise(name, dtype, n_fft)


def _exercise(name: str, dtype: str, n_fft: int) -> None:
    n = np.arange(8000)
    signal = (sum(np.sin(0.1 * k * n) / k for k in range(1, 20)) + np.sin(n**2.0) / 10).astype(dtype)
    spectrum = STFT(n_fft).forward(signal)
    magnitude, noisy = np.abs(spectrum), np.angle(spectrum + 1)
    if name == "griffinlim":
        griffinlim(magnitude)
    elif name == "misi":
        reconstruct(np.stack([magnitude] * 2), name, mixture=2 * signal)
    elif name == "stream":
        Stream(STFT(n_fft), "auto")  # a stream loads its kernels when it is made
        Stream({"sr": 16000, "n_fft": n_fft, "n_mels": 40})
    elif name == "mel":
        preset = {"sr": 16000, "n_fft": n_fft, "n_mels": 40}
        invert(spectrogram(signal, preset), preset, exact=True)
    else:
        calls: list[dict[str, Any]] = [{"observed": noisy, "known": np.arange(len(magnitude)) < 64}]
        calls += [{"observed": noisy}] * (name not in _NEED_A_BAND)
        calls += [{}] * (name not in (*_NEED_A_BAND, "riemannian"))
        calls += [{"exact": False}, {"quality": "fast"}] * (name == "auto")
        calls += [{"textbook": True}] * (name == "pghi")
        for options in calls:
            reconstruct(magnitude, name, sr=16000, **options)
