"""From a picture's pixels to the array that it shows. Rows stay as they are stored, from the top down."""

from functools import reduce
from typing import Any

import numpy as np

from rephase.conventions import cells, colormaps
from rephase.dsp.arrays import Array
from rephase.errors import InputError

Area = tuple[int, int, int, int]  # top, bottom, left, right

_GREY, _DARK, _WHITE = 16, 48, np.full(3, 255)
_PIXELS_PER_LINE = 500  # a figure's frame, with its soft edge, is one pixel wider for each so many
_LEAST_SIDE = 16
_STRAY_PIXELS = 30  # that a smooth enlargement may put off the colour map


def is_picture(shape: tuple[int, ...]) -> bool:
    return len(shape) == 3 and shape[-1] in (3, 4) and min(shape[:2]) > _LEAST_SIDE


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
    is_hidden = None if area is None else _overlay(colours, is_drawn, colormap)
    if is_hidden is not None:
        from scipy.ndimage import distance_transform_edt

        nearest = tuple(distance_transform_edt(is_hidden, return_distances=False, return_indices=True))
        colours, is_drawn = colours[nearest], is_drawn[nearest]
    first = np.unravel_index(is_drawn.argmax(), is_drawn.shape)
    colours = colours if is_drawn.all() else np.where(is_drawn[..., None], colours, colours[first])
    levels = colormaps.levels_of(colours, colormap)
    if not is_drawn.all():  # matplotlib leaves the logarithm of zero transparent. What borders on it is quiet too.
        border = is_drawn & ~np.logical_and.reduce([np.roll(is_drawn, by, axis) for by in (1, -1) for axis in (0, 1)])
        levels[~is_drawn] = 0 if np.median(levels[border]) < np.median(levels[is_drawn]) else 255
    return cells.without_repeats(levels, margin, even, is_hidden)


def _overlay(colours: Array, is_drawn: Array, colormap: Any) -> Array | None:
    """Return a mask of the pixels under lines and text, which would become sound. None if there are none."""
    from scipy.ndimage import maximum_filter, minimum_filter

    is_foreign = colormaps.overlaid(colours, colormap) & is_drawn
    if not is_drawn.all():  # a white line looks blank, but is thin
        is_foreign |= ~is_drawn & minimum_filter(maximum_filter(is_drawn, 4), 4, origin=-1)
    # A soft edge may have one of the map's colours. So may that of a grid's outer line, which lies beyond the plot.
    return maximum_filter(is_foreign, 3, mode="constant", cval=True) if is_foreign.sum() > _STRAY_PIXELS else None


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
