"""`rephase warm`."""

import argparse
import itertools
import time
from typing import Any

import rephase
from rephase.errors import InputError, check_choice

_DTYPES = ("float32", "float64")
_FFT_SIZES = (256, 240)  # a power of two has kernels of its own
_NEED_A_BAND = ("flip", "stftpi", "hosoda")


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(
        "rephase warm",
        description="Compile the kernels into their cache, so that no later call waits for that.",
        epilog="example: rephase warm auto mel --dtype float32",
    )
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help="a method, griffinlim, mel, stream or stretch; default: all"
    )
    parser.add_argument("--dtype", choices=_DTYPES, help="of the spectrograms; default: both")
    given = parser.parse_args(arguments)
    from rephase.dsp import jit
    from rephase.solvers.plan import collected_plans

    names = [*rephase.methods(), "griffinlim", "mel", "stream", "stretch"]
    for name in given.names:
        check_choice("name", name, names)
    jit.expect_compiling()
    for name in given.names or names:
        started = time.perf_counter()
        with collected_plans():  # which keeps them out of the log
            for dtype, n_fft in itertools.product([given.dtype] if given.dtype else _DTYPES, _FFT_SIZES):
                _exercise(name, dtype, n_fft)
        if not all(cache.is_writable for cache in jit.caches):
            raise InputError("The kernels cannot be saved. Set NUMBA_CACHE_DIR to a writable folder with free space.")
        print(f"{name}: {time.perf_counter() - started:.1f} s", flush=True)


def _exercise(name: str, dtype: str, n_fft: int) -> None:
    """Make small calls that between them reach every kernel of a method."""
    import numpy as np

    n = np.arange(8000)
    signal = (sum(np.sin(0.1 * k * n) / k for k in range(1, 20)) + np.sin(n**2.0) / 10).astype(dtype)
    spectrum = rephase.STFT(n_fft).forward(signal)
    magnitude, noisy = np.abs(spectrum), np.angle(spectrum + 1)
    half_overlap: dict[str, Any] = {"hop_length": n_fft // 2, "window": "sqrt_hann"}  # which the tail model serves
    if name == "griffinlim":
        rephase.griffinlim(magnitude)
    elif name == "misi":
        rephase.reconstruct(np.stack([magnitude] * 2), name, mixture=2 * signal)
    elif name == "stream":
        rephase.Stream(rephase.STFT(n_fft))  # a stream loads its kernels when it is made
        rephase.Stream(rephase.STFT(n_fft, **half_overlap))
        rephase.Stream({"sr": 16000, "n_fft": n_fft, "n_mels": 40})
    elif name == "stretch":
        rephase.time_stretch(signal, rate=0.8, n_fft=n_fft)
    elif name == "mel":
        preset = {"sr": 16000, "n_fft": n_fft, "n_mels": 40}
        rephase.invert(rephase.spectrogram(signal, preset), preset, exact=True)
    else:
        calls: list[dict[str, Any]] = [{"observed": noisy, "known": np.arange(len(magnitude)) < 64}]
        calls += [{"observed": noisy}] * (name not in _NEED_A_BAND)
        calls += [{}] * (name not in (*_NEED_A_BAND, "riemannian"))
        calls += [{"exact": False}, {"quality": "fast"}, {"exact": True, **half_overlap}] * (name == "auto")
        calls += [{"textbook": True}] * (name == "pghi")
        for options in calls:
            rephase.reconstruct(magnitude, name, sr=16000, **options)
