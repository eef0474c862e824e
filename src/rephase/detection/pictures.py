"""What a picture's pixels say of it: where its plot is, which colours it has, and what it has lost."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from rephase.conventions import cells, colormaps, pictures
from rephase.conventions.preset import Preset
from rephase.detection.figures import parts_of
from rephase.detection.findings import Fields
from rephase.dsp.arrays import Array
from rephase.errors import InputError

# Set by eye on pictures of the validation speakers. benchmarks/pictures.py counts the poor ones that pass them.
_MOST_COLUMN_SECONDS, _MOST_COLUMN_WINDOWS = 0.036, 0.75
_LEAST_WINDOW_SECONDS, _MOST_ROW_HZ, _MOST_AT_THE_FLOOR = 0.012, 65, 0.8


class Picture(NamedTuple):
    """The `fields` that lead to a picture's levels, which `panel` they read, and the areas of its other spectrograms.

    With `has_bar`, a colour bar says which end of the colours is loud.
    """

    fields: Fields
    panel: str = ""
    others: tuple[pictures.Area, ...] = ()
    has_bar: bool = False


class Grid(NamedTuple):
    """Whether cells were found along a figure's frequency axis, and along its time axis. Else its lines are pixels.

    A faint ripple may then still suggest `frame_counts`. `is_raster` says that its program gives a value one pixel.
    """

    has_rows: bool = True
    has_frames: bool = True
    frame_counts: tuple[int, ...] = ()
    is_raster: bool = False

    @classmethod
    def of(cls, array: Array, levels: Array, area: pictures.Area | None, time_first: bool) -> "Grid":
        """`levels` are those that the picture `array` shows within `area`, in its own layout."""
        if area is None:
            return cls()
        has_rows, has_frames = (not are for are in _are_pixels(levels, area)[:: -1 if time_first else 1])
        if has_frames:
            return cls(has_rows)
        size, _ = cells.ripple(columns := levels if time_first else levels.T)
        counts = (count := round(len(columns) / size), len(columns) - count) if size else ()
        return cls(has_rows, False, counts, not pictures.has_soft_frame(pictures.as_pixels(array), area))


def _are_pixels(levels: Array, area: pictures.Area) -> tuple[bool, bool]:
    return len(levels) == area[1] - area[0], levels.shape[1] == area[3] - area[2]


def thinning_steps(array: Array, levels: Array, fields: Fields) -> tuple[int, int]:
    """Return a step for the rows and one for the columns. The estimator knows no grid as fine as an enlargement's."""
    if not fields.get("colormap"):
        return 1, 1
    rows, columns = _are_pixels(levels, fields["plot_area"] or (0, array.shape[0], 0, array.shape[1]))
    return cells.thinning(levels) if rows else 1, cells.thinning(levels.T) if columns else 1


def look_at(array: Array, known: Mapping[str, Any]) -> Picture:
    """Find a picture's plot and its colours, unless they are `known`."""
    figure = parts_of(pixels := pictures.as_pixels(array))
    areas = [known["plot_area"]] if "plot_area" in known else figure.spectrograms
    area = areas[0] if areas else None
    inside = pictures.within(pixels, area, 3) if area else pixels
    bars = [] if known.get("colormap") or not area else figure.bars
    of_a_bar = colormaps.of_the_bar(inside, bars)
    if not (name := known.get("colormap") or of_a_bar or colormaps.find_colormap(inside)):
        if area is None and pictures.grey_or_stereo(pixels) is not None:
            return Picture({"image": True})
        raise InputError(
            "The picture's colours are those of none of matplotlib's colour maps, nor of a colour bar in it. Pass them "
            "as colormap=['#000000', ...], from the quietest. If it is a photograph of a screen, or the plot was not "
            "found, cut it to the spectrogram, or pass plot_area=[top, bottom, left, right]."
        )
    panel = f"the panel at {list(area)}" if area and figure.n_panels > 1 and "plot_area" not in known else ""
    return Picture({"colormap": name, "plot_area": area}, panel, tuple(areas[1:]), bool(of_a_bar))


def losses(levels: Array, n_columns: int, preset: Preset, sign: int) -> Iterator[str]:
    """Say what a picture's levels (frequency, time) no longer hold, where that spoils the sound."""
    if not (preset.sr and preset.win_length and preset.hop_length):
        return
    column = preset.seconds / n_columns if preset.seconds else preset.hop_length / preset.sr
    window, row = preset.win_length / preset.sr, (preset.top_hz - preset.fmin) / len(levels)
    if column > min(_MOST_COLUMN_SECONDS, _MOST_COLUMN_WINDOWS * window):
        yield f"the timing between its columns, which lie {1000 * column:.0f} ms apart"
    if window < _LEAST_WINDOW_SECONDS:
        yield f"the harmonics, which a window of about {1000 * window:.0f} ms does not resolve"
    elif row > _MOST_ROW_HZ and not preset.n_mels and preset.axis != "log":
        yield f"the harmonics, which rows of {row:.0f} Hz do not resolve"
    if (share := np.mean(sign * levels <= (sign * levels).min() + 1)) > _MOST_AT_THE_FLOOR:
        yield f"all but the loudest sound, since {share:.0%} of it has the quietest colour"
