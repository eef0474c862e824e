"""From a picture's pixels to the array that it shows. Rows stay as they are stored, from the top down."""

import numpy as np

from rephase.conventions import colormaps
from rephase.dsp.arrays import Array
from rephase.errors import InputError

Area = tuple[int, int, int, int]  # top, bottom, left, right

_GREY, _DARK = 16, 48  # of 255
_BACKGROUND_TOLERANCE = 40  # of 255: JPEG rings around text and lines
_FRAME_CONTRAST = 170
_PIXELS_PER_LINE = 500  # a figure's frame, with its soft edge, is one pixel wider for each so many
_LEAST_CELLS, _LEAST_ENLARGEMENT = 16, 1.02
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


def grey_or_stereo(pixels: Array) -> Array | None:
    """Return (height, width) for a grey image, (2, height, width) for stereo in green and blue, and else None."""
    colours = np.moveaxis(pixels[..., :3], -1, 0)
    if np.ptp(colours, axis=0).mean() < _GREY:
        return np.asarray(colours.mean(axis=0, dtype=np.float32))
    return colours[1:].astype(np.float32) if colours[0].mean() < min(_DARK, colours[1:].mean() / 3) else None


def shown_levels(pixels: Array, colormap: str, area: Area | None) -> Array:
    """Return the levels, from 0 to 255, within a figure's `area`. Cells that span several pixels get one value each."""
    margin = 0
    if area is not None:
        top, bottom, left, right = area
        margin = 1 + max(1, round(min(pixels.shape[:2]) / _PIXELS_PER_LINE))
        if bottom > pixels.shape[0] or right > pixels.shape[1] or min(bottom - top, right - left) <= 2 * margin:
            raise InputError(f"plot_area={list(area)} does not fit a picture of {pixels.shape[:2]} pixels.")
        pixels = pixels[top + margin : bottom - margin, left + margin : right - margin]
    is_opaque = pixels[..., 3] > 0 if pixels.shape[2] == 4 else np.ones(pixels.shape[:2], bool)
    if not is_opaque.any():
        raise InputError("The picture is transparent everywhere.")
    colours, first = pixels[..., :3], np.unravel_index(is_opaque.argmax(), is_opaque.shape)
    colours = colours if is_opaque.all() else np.where(is_opaque[..., None], colours, colours[first])
    levels = colormaps.levels_of(colours, colormap)
    if not is_opaque.all():  # matplotlib leaves the logarithm of zero transparent. What borders on it is quiet too.
        border = is_opaque & ~np.logical_and.reduce([np.roll(is_opaque, by, axis) for by in (1, -1) for axis in (0, 1)])
        levels[~is_opaque] = 0 if np.median(levels[border]) < np.median(levels[is_opaque]) else 255
    return without_repeats(levels, margin)


def without_repeats(levels: Array, margin: int = 0) -> Array:
    """Undo an enlargement by repeated pixels. `margin` more pixels lay on each side, under a figure's frame."""
    rows, columns = _cell_lines(levels, margin), _cell_lines(levels.T, margin)
    is_same = all(np.array_equal(lines, range(size)) for lines, size in zip((rows, columns), levels.shape, strict=True))
    return levels if is_same else levels[np.ix_(rows, columns)]


def _cell_lines(levels: Array, margin: int) -> Array:
    """Return the index of one row for each cell."""
    changes = np.count_nonzero(levels[1:] != levels[:-1], axis=1)
    starts, changes = 1 + np.flatnonzero(changes), changes[changes > 0]
    # Nearly silent rows are often equal by chance, so only a run between two large changes is surely one cell.
    runs, is_sure = np.diff(starts), np.minimum(changes[1:], changes[:-1]) >= _LARGE_CHANGE * changes.max(initial=0)
    is_sure &= runs <= 2 * np.median(runs[is_sure]) if is_sure.any() else False
    if is_sure.sum() < _LEAST_CELLS or (size := runs[is_sure].mean()) < _LEAST_ENLARGEMENT:
        return np.arange(-margin, len(levels) + margin).clip(0, len(levels) - 1)
    counts = np.where(is_sure | (runs <= np.ceil(size)), 1, np.rint(runs / size)).astype(int)
    first = _cells_before(starts + margin, counts)
    last = _cells_before(len(levels) + margin - starts[::-1], counts[::-1])
    return np.repeat(np.r_[0, starts], np.r_[first, counts, last])


def _cells_before(places: Array, counts: Array) -> int:
    """Return how many cells lie before the first of these boundaries, by the spacing of the nearest ones."""
    near = places < max(5 * places[0], places[_LEAST_CELLS])
    size, start = np.polyfit(np.r_[0, np.cumsum(counts)][near], places[near], 1)
    return max(1, round(start / size))


def find_plot_area(pixels: Array) -> Area | None:
    """Return the largest rectangle that stands on a plain background, if the picture is a figure."""
    from scipy import ndimage

    border = np.concatenate([pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]])
    background = np.median(border, axis=0)
    if np.mean(np.abs(border - background).max(axis=1) <= _BACKGROUND_TOLERANCE / 4) < 0.9:
        return None
    is_drawn = np.stack([np.abs(row - background).max(axis=1) > _BACKGROUND_TOLERANCE for row in pixels])
    if not is_drawn.any():
        return None
    boxes = ndimage.find_objects(ndimage.label(is_drawn)[0])
    rows, columns = max(boxes, key=lambda box: (box[0].stop - box[0].start) * (box[1].stop - box[1].start))
    # Ticks stick out of the plot, and cover little of their lines.
    full = [np.flatnonzero(is_drawn[rows, columns].mean(axis=axis) > 0.7) for axis in (1, 0)]
    if min(map(len, full)) < 2:
        return None
    (top, bottom), (left, right) = (
        part.start + is_full[[0, -1]] for part, is_full in zip((rows, columns), full, strict=True)
    )
    inside = is_drawn[top : bottom + 1, left : right + 1]
    is_framed = min(side.mean() for side in (inside[0], inside[-1], inside[:, 0], inside[:, -1])) > 0.9
    is_large = inside.size > is_drawn.size / 20 and min(inside.shape) > 2 * _LEAST_CELLS
    if not (is_framed and is_large):
        return None
    # The plot ends in the middle of the frame's line.
    plot = pixels[top : bottom + 1, left : right + 1, :3]
    edges = (lines[:9] for side in (plot, plot.swapaxes(0, 1)) for lines in (side, side[::-1]))
    line = min(_solid_lines(np.abs(edge - background[:3]).mean(axis=2)) for edge in edges)
    return (
        int(top + line // 2),
        int(bottom + 1 - (line + 1) // 2),
        int(left + line // 2),
        int(right + 1 - (line + 1) // 2),
    )


def _solid_lines(contrast: Array) -> int:
    """Return how many of the first rows stand out from the background throughout, as a frame does."""
    return int(np.r_[np.quantile(contrast, 0.1, axis=1) > _FRAME_CONTRAST, False].argmin())


def resized(values: Array, shape: tuple[int, int]) -> Array:
    """Interpolate values (..., rows, columns) onto a grid of this shape that covers the same area."""
    from PIL import Image

    if values.shape[-2:] == shape:
        return values
    images = (Image.fromarray(plane.astype(np.float32)) for plane in values.reshape(-1, *values.shape[-2:]))
    result = np.stack([np.asarray(image.resize(shape[::-1], Image.Resampling.LANCZOS)) for image in images])
    return result.clip(values.min(), values.max()).reshape(*values.shape[:-2], *shape)
