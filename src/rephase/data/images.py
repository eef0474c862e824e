"""Reading spectrograms that are stored as PNG, JPEG, TIFF, WebP or BMP images."""

import warnings
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from rephase.dsp.arrays import Array
from rephase.errors import InputError, check_number
from rephase.limits import MAX_PIXELS

IMAGE_SUFFIXES = frozenset((".png", ".jpg", ".jpeg", ".tif", ".tiff", ".webp", ".bmp"))
_FORMATS = ("PNG", "JPEG", "TIFF", "WEBP", "BMP")
# Riffusion writes its settings into these EXIF tags.
_RATE, _TRIPLE, _MILLISECONDS = 11000, 11007, {"hop_length": 11010, "win_length": 11020, "n_fft": 11030}
_PLAIN, _PEAK = {"fmin": 11050, "fmax": 11060, "exponent": 11070}, 11080
_ORIENTATION = 274
_MOST_TINT = 4  # of 255


def read_pixels(path: Path) -> Array:
    with _opened(path) as image:
        return pixels_of(image)


def _opened(path: Path) -> Any:
    """Read the header alone. Pillow's own limit is a little higher than ours, and gets our message."""
    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            return Image.open(path, formats=_FORMATS)
    except Image.DecompressionBombError:
        raise InputError(f"The picture is past the limit of {MAX_PIXELS:,} pixels. Cut it up.") from None


def pixels_of(image: Any) -> Array:
    """Return Pillow's image as a viewer turns it: (height, width, 3 or 4), from 0 to 255 whatever its bit depth.

    An image of floats holds the values themselves, and gives (height, width).
    """
    from PIL import ImageOps

    if image.width * image.height > MAX_PIXELS:
        raise InputError(
            f"The picture has {image.width:,} by {image.height:,} pixels, past the limit of {MAX_PIXELS:,}. Cut it up."
        )
    image = ImageOps.exif_transpose(image) if image.getexif().get(_ORIENTATION, 1) != 1 else image
    if image.mode == "F":
        return np.asarray(image)
    if image.mode.startswith("I"):  # 16-bit grey, which a conversion would clip
        return np.broadcast_to((np.asarray(image) / np.float32(257))[..., None], (image.height, image.width, 3))
    mode = "RGBA" if image.has_transparency_data else "RGB"
    return np.asarray(image if image.mode == mode else image.convert(mode))


def riffusion_settings(source: Any) -> dict[str, Any]:
    """Return the preset fields that Riffusion wrote into the EXIF tags of a file, or of Pillow's image."""
    with _opened(source) if isinstance(source, Path) else nullcontext(source) as image:
        tags = dict(image.getexif())
    if tags.get(_TRIPLE):
        raise InputError("The image holds three bands in each pixel, which is not read. Save it as a grey image.")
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
    if pixels.ndim < 3 or np.ptp(pixels[..., :3], axis=2).mean() > _MOST_TINT:
        raise InputError("--db-range reads grey images of 8 or 16 bits. For one in colour, pass --preset auto.")
    return np.asarray(black + (white - black) / 255 * pixels[::-1, :, :3].mean(axis=2, dtype=np.float32))
