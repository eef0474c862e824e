"""Fills listen.md with players: of the folder in RECORDINGS, or of generated sounds."""

import io
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

import rephase
from rephase.data import Recording
from rephase.data.audio import encode_audio, resample
from rephase.data.degrade import blurred
from rephase.data.folder import folder
from rephase.data.generated import synthetic
from rephase.dsp.arrays import Array

SR, SECONDS, MOST_RECORDINGS = 22050, 6, 3
STFT, COLUMNS = rephase.STFT(1024, 256), ("The original", "librosa", "rephase")
_PLACE = "<!-- players -->"
_ONE_AT_A_TIME = """<script>document.addEventListener("play", ({target}) => {
  for (const player of document.querySelectorAll("audio")) if (player !== target) player.pause();
}, true)</script>"""
_tables: list[str] = []


def recordings(root: str | None) -> list[Recording]:
    return folder(root)[:MOST_RECORDINGS] if root else synthetic(count=2, seconds=4.0, rate=SR)


def in_a_room(signal: Array) -> Array:
    """Make stereo (2, samples) of a mono sound: a little to the left, with a faint echo of its own in each channel."""
    from scipy.signal import fftconvolve

    time = np.arange(SR // 4) / SR
    responses = np.random.default_rng(0).standard_normal((2, len(time))) * np.exp(-time / 0.04) / 90
    responses[:, 0] = 1, 0.7
    return fftconvolve(signal[None], responses, axes=1)[:, : len(signal)].astype(np.float32)


def as_picture(magnitude: Array) -> Any:
    from matplotlib.image import imsave
    from PIL import Image

    file, decibels = io.BytesIO(), 20 * np.log10(np.maximum(magnitude / magnitude.max(), 1e-4))
    imsave(file, decibels, cmap="magma", origin="lower")
    return Image.open(file)


def rows(recording: Recording) -> Iterator[tuple[str, tuple[Array, Array, Array]]]:
    """Yield each kind of spectrogram's name, and its sounds in the order of COLUMNS."""
    from librosa.feature.inverse import mel_to_stft

    channels, rate = recording.channels(SECONDS)
    channels = resample(channels.T, rate, SR).T
    signal = channels.mean(axis=0)
    magnitude, length = np.abs(STFT.forward(signal)), len(signal)
    if not magnitude.any():
        raise rephase.InputError(f"The first {SECONDS} s of {recording.name} are silent.")

    def griffin_lim(given: Array) -> Array:
        return rephase.griffinlim(given, length=length, rng=0)

    for name, given in (("An exact magnitude", magnitude), ("A blurred one", blurred(magnitude, 1, 0.7))):
        yield name, (signal, griffin_lim(given), rephase.reconstruct(given, length=length))

    sizes = {"sr": SR, "n_fft": STFT.n_fft, "power": 1}
    preset = sizes | {"n_mels": 80, "hop_length": STFT.hop_length}
    mel = rephase.spectrogram(signal, preset)
    yield "80 mel bands", (signal, griffin_lim(mel_to_stft(mel, **sizes)), rephase.invert(mel, preset, length=length))

    # librosa reads no pictures, so Griffin-Lim is given the true values, in the picture's range of 80 dB.
    floored = np.maximum(magnitude, 1e-4 * magnitude.max())
    from_the_picture = rephase.invert(as_picture(magnitude), "auto", sr=SR, seconds=length / SR)
    yield "A picture", (signal, griffin_lim(floored), from_the_picture)

    is_stereo = len(channels) == 2
    stereo = channels if is_stereo else in_a_room(signal)
    both = np.abs(STFT.forward(stereo))
    name = "Stereo" if is_stereo else "Stereo, in a made-up room"
    yield name, (stereo, griffin_lim(both), rephase.reconstruct(both, length=length))


def changes(recording: Recording) -> Iterator[tuple[str, tuple[Array, Array, Array]]]:
    """Do the same for a change of the speed, and one of the pitch."""
    from librosa import effects

    signal, _ = recording.load(SR, SECONDS)
    slower = effects.time_stretch(signal, rate=2 / 3), rephase.time_stretch(signal, rate=2 / 3, sr=SR)
    yield "Half as long again", (signal, *slower)
    higher = effects.pitch_shift(signal, sr=SR, n_steps=4), rephase.pitch_shift(signal, sr=SR, n_steps=4)
    yield "Four semitones up", (signal, *higher)


def at_one_level(sounds: tuple[Array, ...]) -> list[Array]:
    """Give the sounds one root mean square, with the highest peak at 0.9."""
    levelled = [sound / np.sqrt(np.mean(np.square(sound))) for sound in sounds]
    peak = max(np.abs(sound).max() for sound in levelled)
    return [sound * (0.9 / peak) for sound in levelled]


def on_files(files: Any, config: Any) -> Any:
    _tables.clear()
    try:
        found = [(each.name, [*rows(each), *changes(each)]) for each in recordings(os.environ.get("RECORDINGS"))]
    except rephase.InputError as error:
        raise PluginError(f"RECORDINGS: {error}") from error
    for number, (title, kinds) in enumerate(found):
        lines = [f"## `` {title} ``\n", f"| | {' | '.join(COLUMNS)} |", "|---" * 4 + "|"]
        for row, (name, sounds) in enumerate(kinds):
            paths = [f"sounds/{number}-{row}-{column}.flac" for column in range(len(COLUMNS))]
            for path, sound in zip(paths, at_one_level(sounds), strict=True):
                files.append(File.generated(config, f"guide/{path}", content=encode_audio(sound, SR, "FLAC", "PCM_16")))
            players = (f'<audio controls src="{path}" style="width: 17em"></audio>' for path in paths)
            lines.append(f"| {name} | {' | '.join(players)} |")
        _tables.append("\n".join(lines))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if _PLACE in markdown:
        page.meta["hide"] = ["toc"]  # the players need the width
    return markdown.replace(_PLACE, "\n\n".join([*_tables, _ONE_AT_A_TIME]))
