"""Reading spectrograms that are stored as PNG images."""

from pathlib import Path
from typing import Any

import numpy as np

from rephase.dsp.arrays import Array
from rephase.errors import InputError, check_number

# Riffusion writes its settings into these EXIF tags.
_RATE, _TRIPLE, _MILLISECONDS = 11000, 11007, {"hop_length": 11010, "win_length": 11020, "n_fft": 11030}
_PLAIN, _PEAK = {"fmin": 11050, "fmax": 11060, "exponent": 11070}, 11080
_MOST_TINT = 4  # of 255


def read_pixels(path: Path) -> Array:
    """Return the pixels as float32 (height, width, 3), from 0 to 255 whatever the file's bit depth."""
    from PIL import Image

    with Image.open(path, formats=["PNG"]) as image:
        if image.mode.startswith("I"):  # 16-bit grey, which a conversion would clip
            return np.repeat(np.asarray(image, np.float32)[..., None] / 257, 3, axis=2)
        return np.asarray(image.convert("RGB"), np.float32)


def riffusion_settings(path: Path) -> dict[str, Any]:
    """Return the preset fields in the image's EXIF tags. It has none unless Riffusion saved it."""
    from PIL import Image

    with Image.open(path, formats=["PNG"]) as image:
        tags = dict(image.getexif())
    if tags.get(_TRIPLE):
        raise InputError(f"{path.name} holds three bands in each pixel, which is not read. Save it as a grey image.")
    fields: dict[str, Any] = {name: float(tags[tag]) for name, tag in _PLAIN.items() if tag in tags}
    if _RATE in tags:
        sizes = {name: int(tags[tag] / 1000 * tags[_RATE]) for name, tag in _MILLISECONDS.items() if tag in tags}
        fields |= {"sr": int(tags[_RATE]), **sizes}
    if tags.get(_PEAK):
        fields |= {"peak": float(tags[_PEAK]), "full_scale": 32768.0}
    return fields


def grey_as_decibels(pixels: Array, black: float, white: float) -> Array:
    """Convert a grey image with the low frequencies at the bottom to dB, as (frequency, time)."""
    if check_number("--db-range", black, -1000, 1000) == check_number("--db-range", white, -1000, 1000):
        raise InputError("--db-range needs two different levels: that of black, then that of white.")
    if np.ptp(pixels, axis=2).mean() > _MOST_TINT:
        raise InputError("The image is in colour. --db-range reads grey images, without axes or a colour map.")
    return np.asarray(black + (white - black) / 255 * pixels[::-1].mean(axis=2))
