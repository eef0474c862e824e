"""Pictures of a sound's spectrogram, with its error against the reference."""

import io
import math
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT

DYNAMIC_RANGE = 80  # dB
_PANELS = ((0.12, 0.58, 0.7, 0.34), (0.12, 0.13, 0.7, 0.34))  # fixed: fitting a layout costs more than drawing


def levels(signal: Array, stft: STFT) -> Array:
    """Return the signal's spectrogram in dB relative to a full-scale sinusoid."""
    return np.asarray(20 * np.log10(np.abs(stft.forward(signal)) * (2 / stft.taps.sum()) + 1e-12))


def spectrogram_images(signals: Sequence[Array], reference: Array, sr: int) -> Iterator[bytes]:
    """Draw each signal as a JPEG, on one scale and with one STFT of about 32 ms, whatever its solver worked on."""
    stft = STFT(2 ** round(math.log2(max(0.032 * sr, 16))))
    truth = np.abs(stft.forward(reference))
    with matplotlib.rc_context({"font.size": 9, "axes.titlesize": 9, "axes.titlepad": 3}):
        figure, images = _canvas(len(reference) / sr, sr)
        for signal in signals:
            magnitude = np.abs(stft.forward(signal))
            for image, values in zip(images, (magnitude, np.abs(magnitude - truth)), strict=True):
                image.set_data(20 * np.log10(values / (truth.max() or 1) + 1e-12))
            images[1].axes.set_visible(signal is not reference)
            images[0].axes.tick_params(labelbottom=signal is reference)
            images[0].axes.set_xlabel("Time (s)" * (signal is reference))
            buffer = io.BytesIO()
            figure.savefig(buffer, format="jpeg", dpi=120, pil_kwargs={"quality": 85})
            yield buffer.getvalue()


def _canvas(seconds: float, sr: int) -> tuple[Figure, list[Any]]:
    figure, images = Figure((3.6, 3.1)), []
    for place, title in zip(_PANELS, ("Magnitude", "Its difference from the reference's"), strict=True):
        axes = figure.add_axes(place, title=title, ylabel="kHz", xlabel="Time (s)")
        scale: Any = {"vmin": -DYNAMIC_RANGE, "vmax": 0, "cmap": "magma", "origin": "lower", "aspect": "auto"}
        images.append(axes.imshow(np.zeros((1, 1)), extent=(0, seconds, 0, sr / 2000), **scale))
        axes.locator_params(nbins=4)
    bar = figure.colorbar(images[0], figure.add_axes((0.875, 0.13, 0.025, 0.79)), ticks=range(-DYNAMIC_RANGE, 1, 20))
    bar.ax.set_title("dB")
    return figure, images
