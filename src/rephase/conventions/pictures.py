"""From a picture's pixels to the array that it shows. Rows stay as they are stored, from the top down."""

from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from rephase.conventions import colormaps
from rephase.dsp.arrays import Array
from rephase.errors import InputError

Area = tuple[int, int, int, int]  # top, bottom, left, right

_GREY, _DARK, _WHITE = 16, 48, np.full(3, 255)
_PIXELS_PER_LINE = 500  # a figure's frame, with its soft edge, is one pixel wider for each so many
_LEAST_CELLS, _LEAST_ENLARGEMENT = 16, 1.02
_SMOOTH = 1.75  # how much more two lines differ at twice the distance. It is 2 for a ramp, and about 1.3 for bins.
_LEAST_SMOOTH_CELL, _LEAST_RIPPLE, _LEAST_PROMINENCE = 3.3, 0.3, 6  # in pixels; of the mean; times the median
_SAMPLED_LINES, _PADDING, _JPEG_BLOCKS = 200, 32, (4, 8)
_MOST_OFF = 0.85  # pixels
_LARGE_CHANGE = 0.1  # of the most pixels in which two neighbouring rows differ


def is_picture(shape: tuple[int, ...]) -> bool:
    return len(shape) == 3 and shape[-1] in (3, 4) and min(shape[:2]) > _LEAST_CELLS


def as_pixels(array: Array) -> Array:
    """Return (height, width, 3 or 4) from 0 to 255, as bytes or floats. It may be a view of the array.

    Floats of at most 1, as `plt.imread` gives them, are scaled.
    """
    if array.ndim not in (2, 3) or array.shape[2:] not in ((), (1,), (3,), (4,)):
        raise InputError(f"An image has the shape (height, width) or (height, width, colours), not {array.shape}.")
    pixels = np.atleast_3d(array if array.dtype == np.uint8 else array.astype(np.float32, copy=False))
    pixels = pixels * 255 if array.dtype.kind == "f" and pixels.max() <= 1 else pixels
    return np.broadcast_to(pixels, (*array.shape[:2], max(3, pixels.shape[2])))


def on_white(pixels: Array) -> Array:
    """Return the bytes (height, width, 3) that a viewer shows."""
    from PIL import Image

    image = Image.fromarray(pixels if pixels.dtype == np.uint8 else np.rint(pixels).clip(0, 255).astype(np.uint8))
    if image.mode == "RGBA":
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image)
    return np.asarray(image)[..., :3]


def distance(colours: Array, others: Array) -> Array:
    """Return the largest difference in red, green or blue, of arrays (..., 3)."""
    channels = (np.abs(colours[..., index] - others[..., index].astype(np.int16)) for index in range(3))
    return np.asarray(reduce(np.maximum, channels))


def grey_or_stereo(pixels: Array) -> Array | None:
    """Return (height, width) for a grey image, (2, height, width) for stereo in green and blue, and else None."""
    colours = np.moveaxis(pixels[..., :3], -1, 0)
    if np.ptp(colours, axis=0).mean() < _GREY:
        return np.asarray(colours.mean(axis=0, dtype=np.float32))
    return colours[1:].astype(np.float32) if colours[0].mean() < min(_DARK, colours[1:].mean() / 3) else None


def within(pixels: Array, area: Area, margin: int = 0) -> Array:
    top, bottom, left, right = area
    if bottom > pixels.shape[0] or right > pixels.shape[1] or min(bottom - top, right - left) <= 2 * margin + 1:
        raise InputError(f"plot_area={list(area)} does not fit a picture of {pixels.shape[:2]} pixels.")
    return pixels[top + margin : bottom - margin, left + margin : right - margin]


def shown_levels(pixels: Array, colormap: Any, area: Area | None, even: tuple[bool, bool] = (True, True)) -> Array:
    """Return the levels, from 0 to 255, within a figure's `area`.

    Cells that span several pixels get one value each, along those axes of the picture on which they are `even`.
    """
    margin = 1 + max(1, round(min(pixels.shape[:2]) / _PIXELS_PER_LINE)) if has_soft_frame(pixels, area) else 0
    pixels = pixels if area is None else within(pixels, area, margin)
    alpha = pixels[..., 3] if pixels.shape[2] == 4 else np.broadcast_to(255, pixels.shape[:2])
    colours, is_drawn = pixels[..., :3] if alpha.min() == 255 else on_white(pixels), alpha > 0
    if area is not None and distance(colormaps.table(colormap), _WHITE).min() > _DARK:  # a figure's own background
        is_drawn &= distance(colours, _WHITE) > _GREY
    if not is_drawn.any():
        raise InputError("The picture's plot is blank, or transparent everywhere.")
    first = np.unravel_index(is_drawn.argmax(), is_drawn.shape)
    colours = colours if is_drawn.all() else np.where(is_drawn[..., None], colours, colours[first])
    levels = colormaps.levels_of(colours, colormap)
    if not is_drawn.all():  # matplotlib leaves the logarithm of zero transparent. What borders on it is quiet too.
        border = is_drawn & ~np.logical_and.reduce([np.roll(is_drawn, by, axis) for by in (1, -1) for axis in (0, 1)])
        levels[~is_drawn] = 0 if np.median(levels[border]) < np.median(levels[is_drawn]) else 255
    return without_repeats(levels, margin, even)


def has_soft_frame(pixels: Array, area: Area | None) -> bool:
    """Whether a frame may tint the plot's outer lines, as in a figure that is drawn at any size.

    Programs that give each value one pixel draw a crisp line around it.
    """
    if area is None:
        return False
    top, bottom, left, right = area
    if not (top and left and bottom < pixels.shape[0] and right < pixels.shape[1]):
        return True
    framed = within(pixels, (top - 1, bottom + 1, left - 1, right + 1), 0)
    outer, inner = (np.r_[box[0], box[-1], box[:, 0], box[:, -1]] for box in (framed, framed[1:-1, 1:-1]))
    around, on_the_plot = ((ring == outer[1]).all(axis=1).mean() for ring in (outer, inner))
    return bool(around < 0.99 or on_the_plot > 0.25)


def has_free_columns(pixels: Array, area: Area | None, n_columns: int) -> bool:
    """Whether a figure's columns are mere pixels, however near their number is to that of its frames."""
    return area is not None and n_columns == area[3] - area[2] and has_soft_frame(pixels, area)


def without_repeats(levels: Array, margin: int = 0, even: tuple[bool, bool] = (True, True)) -> Array:
    """Undo an enlargement by repeated pixels. `margin` more pixels lay on each side, under a figure's frame."""
    rows, columns = (
        _cell_lines(lines, margin) if is_even else _every_line(lines, margin)
        for lines, is_even in zip((levels, levels.T), even, strict=True)
    )
    is_same = all(np.array_equal(lines, range(size)) for lines, size in zip((rows, columns), levels.shape, strict=True))
    return levels if is_same else levels[np.ix_(rows, columns)]


def _every_line(levels: Array, margin: int) -> Array:
    return np.arange(-margin, len(levels) + margin).clip(0, len(levels) - 1)


def _cell_lines(levels: Array, margin: int) -> Array:
    """Return the index of one row for each cell."""
    changes = np.count_nonzero(levels[1:] != levels[:-1], axis=1)
    starts, changes = 1 + np.flatnonzero(changes), changes[changes > 0]
    # Nearly silent rows are often equal by chance, so only a run between two large changes is surely one cell.
    runs, is_sure = np.diff(starts), np.minimum(changes[1:], changes[:-1]) >= _LARGE_CHANGE * changes.max(initial=0)
    is_sure &= runs <= np.median(runs[is_sure]) + 1 if is_sure.any() else False
    if is_sure.sum() < _LEAST_CELLS or (size := runs[is_sure].mean()) < _LEAST_ENLARGEMENT:
        return _smooth_cell_lines(levels, margin) if margin else _every_line(levels, margin)
    counts = np.where(is_sure | (runs <= np.ceil(size)), 1, np.rint(runs / size)).astype(int)
    first = _cells_before(starts + margin, counts)
    last = _cells_before(len(levels) + margin - starts[::-1], counts[::-1])
    # A frame lies up to half a pixel off, which leaves the number of small cells in doubt. Bins number 32 k + 1.
    options = [
        [n for n in (int(end), int(end) + 1) if abs(n - end) <= max(0.5, _MOST_OFF * bool(margin) / size)]
        for end in (first, last)
    ]
    first, last = min(
        product(*options),
        key=lambda ends: ((sum(ends) + counts.sum()) % 32 != 1, abs(ends[0] - first) + abs(ends[1] - last)),
    )
    return np.repeat(np.r_[0, starts], np.r_[max(1, first), counts, max(1, last)])


def _smooth_cell_lines(levels: Array, margin: int) -> Array:
    """Do the same for a figure's smooth enlargement."""
    size, boundary = ripple(levels) if thinning(levels) > 1 else (0, 0)
    if size < _LEAST_SMOOTH_CELL:
        return _every_line(levels, margin)
    centres = boundary + size * np.arange(-3.5, len(levels) / size + 3)
    is_shown = np.abs(centres - (len(levels) - 1) / 2) < len(levels) / 2 + margin + size / 4
    return np.asarray(np.rint(centres[is_shown]).astype(int).clip(0, len(levels) - 1))


def ripple(levels: Array) -> tuple[float, float]:
    """Return the size in rows of the cells that an interpolation still shows, and the place of one boundary.

    Both are 0 if it shows none. Cells of under two pixels show as an alias: 1.25 looks like 5.
    """
    from scipy.ndimage import uniform_filter1d

    # The slope is steepest between two cells. Where it is linear there, it bends at their centres.
    for order in (1, 2) if len(levels) > 2 * _LEAST_CELLS + 2 else ():
        changes = np.square(np.diff(levels[:, :: 1 + levels.shape[1] // _SAMPLED_LINES], order, axis=0))
        profile = (changes / (uniform_filter1d(changes, 24, axis=0) + 0.5)).mean(axis=1)
        spectrum = np.fft.rfft(profile - profile.mean(), _PADDING * len(profile)) * 2 / len(profile)
        peak = _PADDING * _LEAST_CELLS + int(np.abs(spectrum[_PADDING * _LEAST_CELLS :]).argmax())
        size, least = _PADDING * len(profile) / peak, _LEAST_PROMINENCE * float(np.median(np.abs(spectrum)))
        if abs(spectrum[peak]) > max(_LEAST_RIPPLE, least) and not np.isclose(size, _JPEG_BLOCKS, 0.002).any():
            return size, order / 2 + size * ((order - 1) / 2 - float(np.angle(spectrum[peak])) / (2 * np.pi))
    return 0, 0


def thinning(levels: Array) -> int:
    """Return the step at which the rows of a smooth enlargement are about as fine as a spectrogram's own."""
    some, step = levels[:, :: 1 + levels.shape[1] // _SAMPLED_LINES], 1

    def change(lag: int) -> float:
        return float(np.abs(some[lag:] - some[:-lag]).mean())

    while len(some) > 1.5 * _LEAST_CELLS * (step + 1) and change(2 * step + 2) > _SMOOTH * change(step + 1):
        step += 1
    return step


def _cells_before(places: Array, counts: Array) -> float:
    """Return how many cells lie before the first of these boundaries, by the spacing of the nearest ones."""
    near = places < max(5 * places[0], places[_LEAST_CELLS])
    size, start = np.polyfit(np.r_[0, np.cumsum(counts)][near], places[near], 1)
    return max(0.0, float(start / size))
