"""Pictures of a sound as programs draw them, each with what a reader sees on its axes."""

import io
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import librosa
import librosa.display
import matplotlib.image
import numpy as np
import soundfile
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from PIL import Image, ImageDraw

from rephase.dsp.arrays import Array

# No map of matplotlib's. It runs from blue through green to yellow, as MATLAB's does.
FOREIGN_COLOURS = LinearSegmentedColormap.from_list(
    "", ["#3a26a0", "#1478f0", "#10b8c8", "#90c840", "#f8b838", "#f8f818"]
)
_PRAAT = """Read from file: "sound.wav"
To Spectrogram: {window}, 5000, 0.002, 20, "Gaussian"
Paint: 0, 0, 0, 0, 100, "yes", 50, 6, 0, "yes"
Save as 300-dpi PNG file: "picture.png"
"""


class Drawn(NamedTuple):
    image: Image.Image
    seen: dict[str, Any]


def _by_program(signal: Array, sr: int, command: list[str], script: str = "") -> Image.Image:
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(Path(folder, "sound.wav"), signal.T, sr)
        Path(folder, "script").write_text(script)
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return Image.open(io.BytesIO(Path(folder, "picture.png").read_bytes()))


def sox(signal: Array, sr: int, *options: str) -> Drawn:
    image = _by_program(signal, sr, ["sox", "sound.wav", "-n", "spectrogram", *options, "-o", "picture.png"])
    n_samples = signal.shape[-1]
    hop = int(sr / (800 / (n_samples / sr)))  # it rounds down, so its 800 columns end a little early
    return Drawn(image, {"seconds": 800 * hop / sr, "axis": "linear"})


def ffmpeg(signal: Array, sr: int, size: str = "1024x512") -> Drawn:
    command = ["ffmpeg", "-i", "sound.wav", "-lavfi", f"showspectrumpic=s={size}", "picture.png"]
    return Drawn(_by_program(signal, sr, command), {"seconds": len(signal) / sr, "axis": "linear"})


def praat(signal: Array, sr: int, window: float = 0.03) -> Drawn:
    image = _by_program(signal, sr, ["praat", "--run", "script"], _PRAAT.format(window=window))
    return Drawn(image, {"seconds": len(signal) / sr, "axis": "linear", "fmax": 5000})


def _rendered(figure: Figure, signal: Array, sr: int, seen: dict[str, Any], **options: Any) -> Drawn:
    figure.savefig(buffer := io.BytesIO(), **options)
    return Drawn(Image.open(buffer), {"seconds": len(signal) / sr, **seen})


def decibels(signal: Array, n_fft: int = 512) -> Array:
    return librosa.amplitude_to_db(np.abs(librosa.stft(signal, n_fft=n_fft)), ref=np.max)


def saved(values: Array, **options: Any) -> Image.Image:
    matplotlib.image.imsave(buffer := io.BytesIO(), values, **options)
    return Image.open(buffer)


def imsave(signal: Array, sr: int, n_fft: int = 512, size: int | None = None, **options: Any) -> Drawn:
    """Give each value one pixel, or resize that to a square of this `size`."""
    image = saved(decibels(signal, n_fft), **options)
    return Drawn(image.resize((size, size)), {"seconds": len(signal) / sr}) if size else Drawn(image, {})


def specshow(
    signal: Array,
    sr: int,
    n_fft: int = 512,
    axis: str = "linear",
    ends: tuple[float, float] | None = None,
    has_waveform: bool = False,
    cmap: Any = "magma",
    overlay: Callable[[Any], Any] = lambda axes: None,
    **options: Any,
) -> Drawn:
    """Draw as librosa's examples do. `ends` cuts the frequency axis, and the options are those of `savefig`."""
    figure = Figure((10, 8 if has_waveform else 4))
    *above, axes = figure.subplots(1 + has_waveform, squeeze=False)[:, 0]
    values, sizes = decibels(signal, n_fft), {"sr": sr, "hop_length": n_fft // 4}
    if axis == "mel":
        values = librosa.power_to_db(librosa.feature.melspectrogram(y=signal, n_fft=n_fft, **sizes))
    shown = librosa.display.specshow(values, **sizes, x_axis="time", y_axis=axis, cmap=cmap, ax=axes)
    above[0].plot(signal) if has_waveform else figure.colorbar(shown, format="%+2.0f dB")
    overlay(axes)
    seen: dict[str, Any] = {"axis": axis}
    if ends:
        axes.set_ylim(ends)
        seen |= {"fmin": ends[0], "fmax": ends[1]}
    return _rendered(figure, signal, sr, seen, **options)


def _pitch_track_and_label(axes: Any) -> None:
    times = np.linspace(*axes.get_xlim(), 200)
    axes.plot(times, 900 + 300 * np.sin(5 * times), color="cyan", linewidth=2)
    axes.text(0.3, 0.3, "a word", color="white", transform=axes.transAxes)


def specgram(signal: Array, sr: int) -> Drawn:
    (figure := Figure()).subplots().specgram(signal, Fs=sr)
    return _rendered(figure, signal, sr, {"axis": "linear"})


def mel_demo(signal: Array, sr: int) -> Drawn:
    """Draw 80 bands as the demo pages of text-to-speech models do: smoothly enlarged, and with no unit on the axis."""
    bands = librosa.feature.melspectrogram(y=signal, sr=sr, n_fft=1024, hop_length=256, n_mels=80, fmax=8000, power=1)
    (figure := Figure()).subplots().imshow(np.log(bands.clip(1e-5)), origin="lower", aspect="auto")
    return _rendered(figure, signal, sr, {"axis": "mel"})


def screenshot(signal: Array, sr: int) -> Drawn:
    """Put a figure in a window, under a toolbar that is larger than its plot."""
    figure, seen = specshow(signal, sr)
    window = Image.new("RGB", (1500, 720), "#d8d8d8")
    (pen := ImageDraw.Draw(window)).rectangle((0, 0, 1499, 24), "#305890")
    pen.rectangle((8, 34, 1490, 260), "#a8b0b8", "black")
    for index, colour in enumerate(np.random.default_rng(0).integers(0, 256, (24, 3)).tolist()):
        pen.ellipse((30 + 60 * index, 60, 70 + 60 * index, 100), tuple(colour), "black")
    window.paste(figure.convert("RGB"), (200, 290))
    return Drawn(window, seen)


DRAWINGS: dict[str, Callable[[Array, int], Drawn]] = {
    "`imsave`, viridis": imsave,
    "`imsave`, `gray_r`, low end down": partial(imsave, n_fft=1024, cmap="gray_r", origin="lower"),
    "`imsave`, magma, JPEG": partial(imsave, cmap="magma", format="jpeg"),
    "`imsave`, resized to 224 by 224": partial(imsave, size=224),
    "`specshow`": specshow,
    "`specshow`, under a grid": partial(specshow, overlay=lambda axes: axes.grid()),
    "`specshow`, under a curve and text": partial(specshow, cmap="viridis", overlay=_pitch_track_and_label),
    "`specshow`, transparent": partial(specshow, transparent=True),
    "`specshow`, under a waveform": partial(specshow, has_waveform=True),
    "`specshow`, in a window": screenshot,
    "`specshow`, foreign colours, JPEG": partial(specshow, cmap=FOREIGN_COLOURS, format="jpeg"),
    "`specshow`, cut at 4 kHz": partial(specshow, ends=(0, 4000)),
    "`specshow`, log axis, 1024/256": partial(specshow, n_fft=1024, axis="log"),
    "`specshow`, log axis from 100 Hz": partial(specshow, axis="log", ends=(100, 8000)),
    "`specshow`, 128 mel bands": partial(specshow, n_fft=1024, axis="mel"),
    "`specshow`, 128 mel bands, JPEG": partial(specshow, n_fft=1024, axis="mel", format="jpeg"),
    "`imshow`, 80 mel bands": mel_demo,
    "`specgram`": specgram,
    "SoX": sox,
    "SoX, `-m`": lambda signal, sr: sox(signal, sr, "-m"),
    "SoX, `-l`": lambda signal, sr: sox(signal, sr, "-l"),
    "Praat, 30 ms": praat,
    "Praat, 5 ms": partial(praat, window=0.005),
    "ffmpeg": ffmpeg,
}
# What a reader sees on the axes of the pictures in the folder `cases`, where it is not 3 s on a whole linear axis.
SEEN_IN_CASES: dict[str, dict[str, Any]] = {
    **{name: {"seconds": 2.95} for name in ("sox", "sox_light", "sox_mono")},
    "diffsinger_1": {"seconds": 1.65, "axis": "mel"},
    "diffsinger_3": {"seconds": 4.19, "axis": "mel"},
    "librosa_log": {"axis": "log"},
    "librosa_ylim4k": {"fmax": 4000},
    "praat_narrow": {"fmax": 5000},
}


def cases(folder: Path) -> dict[str, tuple[Path, Array, int, dict[str, Any]]]:
    """Return each picture of that folder, with its sound and rate, and what is seen on its axes."""
    found = {}
    for path in sorted(folder.glob("*.[pj][np]g")):
        signal, sr = soundfile.read(own if (own := path.with_suffix(".flac")).exists() else folder / "sound.flac")
        found[path.stem] = path, signal, sr, {"seconds": 3, "axis": "linear", **SEEN_IN_CASES.get(path.stem, {})}
    return found
