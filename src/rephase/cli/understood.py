"""The drawing of `rephase detect --show`: a picture with its plot marked, above the spectrogram that it decodes to."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from rephase.conventions import pictures
from rephase.detection.traits import row_frequencies
from rephase.detection.views import busiest_plane
from rephase.dsp.arrays import Array
from rephase.errors import InputError, optional_library
from rephase.files import atomic
from rephase.pipeline.decode import Spectrogram, decode
from rephase.pipeline.describe import Convention

_METADATA_KEYS = {".png": "Software", ".pdf": "Creator", ".svg": "Creator"}
_MARK = "rephase detect --show"  # in the file, so that the next drawing may replace it
_RANGE_DB, _MOST_LINES, _LINE_LENGTH = 80, 1500, 120
_MARKED = "#00b050"


def check_target(source: Path, target: Path, overwrite: bool) -> None:
    if target.suffix.lower() not in _METADATA_KEYS:
        raise InputError(f"--show draws a {', '.join(_METADATA_KEYS)} file, not {target.name}.")
    if target.exists() and source.exists() and target.samefile(source):
        raise InputError(f"--show would replace {source.name} itself. Name another file for the drawing.")
    if target.exists() and not overwrite and _MARK.encode() not in target.read_bytes():
        raise InputError(f"{target} exists, and is no earlier drawing. Pass --overwrite to replace it.")


def draw(array: Array, convention: Convention, name: str, target: Path) -> None:
    assert convention.detection is not None
    preset = convention.preset
    optional_library("matplotlib", "--show")
    from matplotlib.figure import Figure

    figure = Figure((10, 9 if preset.is_picture else 5), layout="constrained")
    *above, axes = figure.subplots(1 + preset.is_picture, squeeze=False)[:, 0]
    if above:
        _draw_picture(above[0], pictures.as_pixels(array), preset.plot_area, name)
    _draw_decoded(axes, decode(array, convention))
    if caveat := convention.detection.caveat:
        figure.supxlabel(textwrap.fill(caveat, _LINE_LENGTH), color="firebrick", size=9, parse_math=False)
    suffix = target.suffix.lower()
    with atomic(target) as temporary:
        figure.savefig(temporary, format=suffix[1:], metadata={_METADATA_KEYS[suffix]: _MARK})


def _draw_picture(axes: Any, pixels: Array, area: pictures.Area | None, name: str) -> None:
    height, width = pixels.shape[:2]
    step = 1 + max(height, width) // (2 * _MOST_LINES)
    axes.imshow(pictures.on_white(pixels[::step, ::step]), extent=(0, width, height, 0))
    top, bottom, left, right = area or (0, height, 0, width)
    axes.plot([left, right, right, left, left], [top, top, bottom, bottom, top], color=_MARKED, lw=2.5, clip_on=False)
    read = f"plot_area={list(area)}" if area else "all of it"
    axes.set_title(f"{name}. Read, within the green line: {read}", size=11, parse_math=False)
    axes.set(xlabel="Pixels", xlim=(0, width), ylim=(height, 0))


def _draw_decoded(axes: Any, spectrogram: Spectrogram) -> None:
    """Draw one channel in dB, on the kind of axis that it was read from."""
    preset, stft, values = spectrogram.framing.preset, spectrogram.framing.stft, busiest_plane(spectrogram.values)
    rate, step = preset.sr or 1, 1 + values.shape[1] // _MOST_LINES
    decibels = 20 / (preset.power if preset.n_mels else 1) * np.log10(values[:, ::step] / (values.max() or 1) + 1e-30)
    times, hertz = np.arange(0, values.shape[1], step) * stft.hop_length / rate, row_frequencies(preset, len(values))
    places = np.arange(len(values)) if preset.n_mels else hertz
    shown = axes.pcolormesh(times, places, decibels, vmin=-_RANGE_DB, vmax=0, cmap="magma", rasterized=True)
    axes.figure.colorbar(shown, label="dB below the peak")
    if preset.n_mels:
        bands = np.linspace(0, len(values) - 1, 8).round().astype(int)
        axes.set_yticks(bands, [f"{hertz[band]:.0f}" for band in bands])
    elif preset.axis == "log":
        axes.set_yscale("symlog", base=2, linthresh=min(64, preset.fmin or 64), linscale=0.5)
        axes.yaxis.set_major_formatter("{x:g}")
    if preset.axis and preset.sr and not preset.n_mels:
        axes.set_ylim(preset.fmin, preset.top_hz)
    rows = f"{len(values)} mel bands" if preset.n_mels else f"{len(values)} bins"
    sizes = f"a window of {stft.win_length} samples, and a hop of {stft.hop_length}"
    units = ("Seconds", "Hz") if preset.sr else ("Samples", "Cycles per sample")
    axes.set(xlabel=units[0], ylabel=units[1])
    axes.set_title(f"Understood as {rows}, {sizes}", size=11)
