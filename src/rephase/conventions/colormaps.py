"""Between a picture's colours and the levels, from 0 to 255, that a colour map painted."""

import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from rephase.dsp.arrays import Array
from rephase.errors import InputError, check_choice

TABLES = Path(__file__).with_name("colormaps.npz")  # written by recipes/colormaps.py
# Luma and two differences of colour. These count less, since JPEG keeps them at a lower resolution.
_PERCEIVED = np.array([[0.299, 0.587, 0.114], [-0.084, -0.166, 0.25], [0.25, -0.209, -0.041]], np.float32).T
_MOST_ERROR = 10.0  # the mean perceived distance from a colour map, of 255. JPEG puts viridis at 4, and jet at 8.
_MOST_LOSSLESS_ERROR, _MOST_COLOURS = 1.0, 300  # a table's rounding, and its size with room for a frame or a grid
_MOST_OVERLAID = 0.15  # of the pixels
_HEX = re.compile("#[0-9a-fA-F]{6}")
_USUAL_STEP = 15  # in levels, from a pixel to the mean of those around
_SAMPLED_PIXELS, _COLOURS_PER_BLOCK, _PIXELS_PER_BLOCK = 1024, 4096, 2**18


@cache
def tables() -> dict[str, Array]:
    """Return each colour map's 256 colours, as (256, 3) from 0 to 255."""
    with np.load(TABLES) as stored:
        return dict(zip(stored["names"].tolist(), stored["colours"], strict=True))


def table(name: Any) -> Array:
    """Return the 256 colours of a map's name, or of a list of evenly spaced ones such as "#ff8800"."""
    if isinstance(name, list | tuple):
        if len(name) < 2 or not all(isinstance(colour, str) and _HEX.fullmatch(colour) for colour in name):
            raise InputError("A colormap is a name, or a list of two or more colours such as '#ff8800', in quotes.")
        given, places = np.array([list(bytes.fromhex(colour[1:])) for colour in name]), np.linspace(0, 255, len(name))
        return np.rint([np.interp(np.arange(256), places, channel) for channel in given.T]).T.astype(np.uint8)
    is_reversed = isinstance(name, str) and name.endswith("_r")
    check_choice("colormap", name[:-2] if is_reversed else name, tables())
    return tables()[name[:-2]][::-1] if is_reversed else tables()[name]


def levels_of(colours: Array, name: Any, checks_fit: bool = True) -> Array:
    """Return the level (height, width) of the nearest colour in the map, for colours (height, width, 3).

    It works on a block of rows at a time, so that a large picture needs little more memory than the result.
    """
    if checks_fit and len(some := _sampled_pairs(colours)) and _errors(some, name).mean() > _MOST_ERROR:
        stated = f"the colour map {name}" if isinstance(name, str) else "this list"
        raise InputError(f"The picture's colours are not those of {stated}. The preset auto finds them.")
    levels = np.empty(colours.shape[:2], np.float32)
    if name in ("gray", "gray_r"):  # keeps the fractions of a 16-bit image
        for rows in _blocks(colours):
            levels[rows] = (colours[rows] @ _PERCEIVED)[..., 0]
        return levels if name == "gray" else np.subtract(255, levels, out=levels)
    (palette, palette_levels), indices = _palette(name), np.empty(levels.shape, np.uint8)
    for rows in _blocks(colours):
        indices[rows] = _for_each_colour(colours[rows], lambda distinct: _nearest(distinct, palette)[0])
        levels[rows] = palette_levels[indices[rows]]
    return _told_apart(levels, indices, palette, palette_levels)


def overlaid(colours: Array, name: Any) -> Array:
    """Return a mask (height, width) of what is drawn over a plot in other colours, such as a grid or a pitch track.

    It is empty for a JPEG, whose own colours lie too far off the map.
    """
    if not len(some := _sampled_pairs(colours)) or np.mean(_errors(some, name) > _MOST_LOSSLESS_ERROR) > _MOST_OVERLAID:
        return np.zeros(colours.shape[:2], bool)
    errors = np.concatenate([_for_each_colour(colours[rows], partial(_errors, name=name)) for rows in _blocks(colours)])
    return errors > _MOST_ERROR


def _blocks(colours: Array) -> list[slice]:
    step = max(1, _PIXELS_PER_BLOCK // colours.shape[1])
    return [np.s_[start : start + step] for start in range(0, len(colours), step)]


def _for_each_colour(colours: Array, measure: Callable[[Array], Array]) -> Array:
    """Return measure(colours) as (height, width), having computed it for only the distinct ones (count, 3)."""
    packed = np.rint(colours).astype(np.int32) @ np.array([1 << 16, 1 << 8, 1], np.int32)
    _, first, inverse = np.unique(packed, return_index=True, return_inverse=True)
    return np.asarray(measure(colours.reshape(-1, 3)[first])[inverse].reshape(packed.shape))


def _errors(colours: Array, name: Any) -> Array:
    """Return the distance from the map of each of these colours (pixels, 3)."""
    return np.ptp(colours, axis=1) / 3 if name in ("gray", "gray_r") else _nearest(colours, _palette(name)[0])[1]


def _sampled_pairs(pixels: Array) -> Array:
    """Return the colours (pixels, 3) of some pixels that are not blank, and then of those below them."""
    places = np.random.default_rng(0).integers(0, (max(1, len(pixels) - 1), pixels.shape[1]), (_SAMPLED_PIXELS, 2))
    pairs = np.stack([pixels[(places[:, 0] + step) % len(pixels), places[:, 1]] for step in (0, 1)])
    return (
        pairs[:, (pairs[..., 3:] > 0).all(axis=(0, 2)) & (pairs[..., :3] < 255).any(axis=2).all(axis=0), :3]
        .reshape(-1, 3)
        .astype(np.float32)
    )


def _told_apart(levels: Array, indices: Array, palette: Array, palette_levels: Array) -> Array:
    """Where a map repeats a colour, choose a level that is near those of the pixels around, and not a rare one."""
    distances = np.abs(palette[:, None] - palette.astype(int)).max(axis=2)
    # A cyclic map's ends differ by no more than rounding. In a map that cycles often, that is all there is to go by.
    is_near = (distances <= 1) & (np.abs(palette_levels[:, None] - palette_levels) > _USUAL_STEP / 2)
    is_same = (distances == 0) | (is_near & (is_near.any(axis=1).mean() < 0.25))
    if not (is_repeated := (is_same.sum(axis=1) > 1)[indices]).any():
        return levels
    from scipy.ndimage import gaussian_filter

    options = np.where(is_same, palette_levels, np.inf).astype(np.float32)
    options = np.sort(options)[:, : is_same.sum(axis=1).max()][indices[is_repeated]]
    weights, rarity = np.where(is_repeated, 1e-6, 1), np.zeros(256)
    for _ in range(4):
        around = (gaussian_filter(levels * weights, 0.7) / gaussian_filter(weights, 0.7))[is_repeated]
        costs = np.abs(options - around[:, None]) / _USUAL_STEP + np.interp(options, np.arange(256), rarity)
        levels[is_repeated], weights[is_repeated] = options[np.arange(len(options)), costs.argmin(axis=1)], 0.2
        rarity = -np.log(gaussian_filter(np.bincount(levels.astype(int).ravel(), minlength=256) + 0.1, 3))
    return levels


def find_colormap(pixels: Array) -> str | None:
    """Return the map that painted the pixels (height, width, 3 or 4), though perhaps reversed, or None."""
    if not len(pairs := _sampled_pairs(pixels)):
        return "gray"
    errors, roughness = {}, {}
    for name in tables():
        nearest, distances = _nearest(pairs, _palette(name)[0])
        errors[name], roughness[name] = distances.mean(), np.abs(np.diff(nearest.reshape(2, -1), axis=0)).mean()
    least = min(errors.values())
    # Some maps share their colours. The right one takes the fewest steps from a pixel to its neighbour.
    fitting = [name for name in errors if errors[name] <= least + 0.002]
    best = min(fitting, key=roughness.__getitem__)
    is_grey = any(np.abs(table(best) - table(name).astype(int)).max() <= 2 for name in ("gray", "gray_r"))
    # JPEG and resizing scatter colours about their map. A lossless picture has few, and all are its map's own.
    distinct = np.unique(pairs, axis=0)
    is_foreign = len(distinct) <= _MOST_COLOURS and np.quantile(_errors(distinct, best), 0.75) > _MOST_LOSSLESS_ERROR
    return None if is_foreign or least > _MOST_ERROR else "gray" if is_grey else best


def of_the_bar(pixels: Array, bars: list[Array]) -> str | list[str] | None:
    """Return the colours of the bar (length, 3) that painted the pixels, or None. A known map is given by its name."""
    if not (bars and len(colours := _sampled_pairs(pixels))):
        return None
    errors = [_nearest(colours, bar)[1].mean() for bar in bars]
    if min(errors) > _MOST_ERROR:
        return None
    bar = bars[int(np.argmin(errors))]
    bar = bar[np.linspace(0, len(bar) - 1, 256).round().astype(int)]
    names = [name + suffix for suffix in ("", "_r") for name in ("gray", *tables())]
    distances = {name: np.linalg.norm((table(name) - bar) @ _PERCEIVED, axis=1).mean() for name in names}
    nearest = min(names, key=lambda name: round(distances[name]))
    if distances[nearest] < _MOST_ERROR and _errors(colours, nearest).mean() < min(errors) + _MOST_LOSSLESS_ERROR / 2:
        return nearest
    return [f"#{bytes(colour).hex()}" for colour in bar.astype(np.uint8)]


def _palette(name: Any) -> tuple[Array, Array]:
    """Return the map's colours without immediate repeats, and the mean level of each."""
    colours = table(name)
    starts = np.flatnonzero(np.r_[True, (colours[1:] != colours[:-1]).any(axis=1)])
    return colours[starts], (starts + np.r_[starts[1:], len(colours)] - 1) / 2


def _nearest(colours: Array, palette: Array) -> tuple[Array, Array]:
    """Return the index of each colour's nearest in the palette, and its distance."""
    given, known = (colours - 128.0) @ _PERCEIVED, (palette - 128.0) @ _PERCEIVED
    blocks = np.array_split(given, -(-len(given) // _COLOURS_PER_BLOCK))
    nearest = np.concatenate([(np.square(known).sum(axis=1) - 2 * block @ known.T).argmin(axis=1) for block in blocks])
    return nearest, np.linalg.norm(given - known[nearest], axis=1)
