"""`detect`, and the preset "auto"."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rephase.data.images import pixels_of
from rephase.data.spectrograms import read_spectrogram
from rephase.detection.findings import Detection
from rephase.errors import warn

log = logging.getLogger("rephase.detect")


def detect(S: Any, **known_fields: Any) -> dict[str, Any]:
    """The fields of a preset under which `S` is a spectrogram, worked out from its values.

    It finds the axes, which way is up, the compression and its scale, a dropped row, and whether the rows are linear
    bins or mel bands. For bins it finds the window and the hop, and for bands the nearest known preset. It logs at
    INFO what it found and what it assumed. ``rephase detect`` also prints how sure each field is.

    Parameters
    ----------
    S : array, image or path
        A spectrogram with any leading axes, or a picture of one as (height, width, colours).
    **known_fields
        Any field of a preset, which is kept. No array tells `sr`, nor a resized one its duration in `seconds`.
        `base` names the preset whose mel bands it has.

    Returns
    -------
    dict
        It serves as the preset of `invert`.

    Raises
    ------
    InputError
        If `S` is too small, or looks like MFCCs, a logarithmic frequency axis, or standardised bands.

    Warns
    -----
    InputWarning
        If a field is uncertain, or the rate of a mel spectrogram or the duration of a resized one is a guess.
    """
    return announced(loaded(S), known_fields).fields


def announced(S: Any, known: Mapping[str, Any], n_samples: int | None = None) -> Detection:
    from rephase.detection.conclusion import examine

    detection = examine(S, known, n_samples)
    log.info("%s", detection)
    warn(detection.caveat)
    return detection


def loaded(S: Any) -> Any:
    """Return the content of a file, the pixels of Pillow's image, or else `S` itself."""
    if isinstance(S, str | os.PathLike):
        return read_spectrogram(Path(S).expanduser())
    return pixels_of(S) if hasattr(S, "getpixel") else S
