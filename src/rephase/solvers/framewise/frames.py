"""One frame's transforms, inside kernels."""

import numpy as np
import rocket_fft

from rephase.dsp.arrays import Array
from rephase.dsp.jit import helper, kernel

_AXES = np.zeros(1, np.uint64)


@kernel
def analyse(samples: Array, window: Array, windowed: Array, spectrum: Array) -> None:
    for n in range(len(window)):
        windowed[n] = samples[n] * window[n]
    rocket_fft.r2c(windowed, spectrum, _AXES, True, 1.0, 1)


@kernel
def synthesise(magnitude: Array, phasors: Array, spectrum: Array, samples: Array) -> None:
    for k in range(len(magnitude)):
        spectrum[k] = complex(magnitude[k] * phasors[k].real, magnitude[k] * phasors[k].imag)
    rocket_fft.c2r(spectrum, samples, _AXES, False, 1.0 / len(samples), 1)


@helper
def take_phase(spectrum: Array, known: Array, phasors: Array) -> None:
    """Set `phasors` to the phase of `spectrum`. A bin that is known, or is zero, keeps the phase it has."""
    for k in range(len(spectrum)):
        real, imag = spectrum[k].real, spectrum[k].imag
        power = real * real + imag * imag
        if power > 1e-300 and not known[k]:
            scale = 1 / np.sqrt(power)
            phasors[k] = complex(real * scale, imag * scale)


@helper
def take_given(given: Array, phasors: Array) -> None:
    for k in range(len(given)):
        if given[k] != 0:
            phasors[k] = given[k]
