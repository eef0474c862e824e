"""Finding the parts of a figure or a screenshot: its panels and its colour bars. All differences are of 255."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rephase.conventions.pictures import Area, distance, has_soft_frame, on_white, within
from rephase.dsp.arrays import Array

_CLEAN, _NOISE, _DRAWN = 3, 24, 40  # JPEG rings around text and lines
_BACKGROUNDS, _LEAST_BACKGROUND = 3, 0.02  # how many plain colours are tried, and the least share of each
_LEAST_SIDE, _LEAST_SHARE = 32, 0.01  # of a panel: in pixels, and of the picture
_LEAST_SOLID = 0.4  # of its box, for a shape that is more than an outline
_LEAST_BAR_WIDTH, _LEAST_BAR_ASPECT, _LEAST_BAR_COLOURS = 4, 3, 8
_MOST_FRAME_LINES, _PIXELS_PER_LINE, _SAMPLED_LINES = 9, 250, 200
_MOST_PANELS_BOTH_WAYS = 2  # that share one frame
_LEAST_DETAIL = 0.25  # of the most detailed panel's, for another that counts as a spectrogram too


class Figure(NamedTuple):
    """The panels that may be spectrograms, the likeliest first, and each bar's colours (length, 3) from its low end.

    `n_panels` also counts the others, such as a waveform's.
    """

    spectrograms: list[Area]
    n_panels: int
    bars: list[Array]


def parts_of(pixels: Array) -> Figure:
    """Find the rectangles that stand on a plain background, in pixels (height, width, 3 or 4)."""
    pixels, details, bars = on_white(pixels), dict[Area, float](), dict[Area, Array]()
    for background in _backgrounds(pixels):
        for box in _boxes(is_drawn := distance(pixels, background) > _DRAWN):
            if (bar := _bar_colours(pixels, box, background)) is not None:
                bars[box] = bar
            elif _is_a_large_rectangle(is_drawn, box):
                details |= {area: _detail(pixels, area) for area in _panels(pixels, box, background)}
    # A grid's outer lines make a second rectangle, just within the frame.
    details = {area: details[area] for area in details if not any(_holds(other, area, 2) for other in details)}
    # A window stands on a background too, and a loud part of a plot on its silence.
    held = {area: sum(details[other] for other in details if _holds(area, other)) for area in details}
    panels = [area for area in details if held[area] <= details[area] / 2]
    panels = [area for area in panels if not any(_holds(other, area) for other in panels)]
    panels.sort(key=lambda area: -details[area])
    spectrograms = [area for area in panels if details[area] >= _LEAST_DETAIL * details[panels[0]]]
    # A click in a plot is a smooth stripe too.
    beside = [bar for box, bar in bars.items() if not any(_overlaps(area, box) for area in spectrograms)]
    return Figure(spectrograms, len(panels), beside)


def _sampled(pixels: Array, area: Area | None = None) -> Array:
    """Every area of a picture gets the same steps, since enlarged cells look more detailed under wider ones."""
    top, bottom, left, right = area or (None,) * 4
    down, across = (1 + size // _SAMPLED_LINES for size in pixels.shape[:2])
    return pixels[top:bottom:down, left:right:across]


def _backgrounds(pixels: Array) -> Array:
    """Return the colours (count, 3) of the largest plain areas."""
    some = _sampled(pixels)
    is_plain = ((some[1:, 1:] == some[1:, :-1]) & (some[1:, 1:] == some[:-1, 1:])).all(axis=2)
    colours, counts = np.unique(some[1:, 1:][is_plain], axis=0, return_counts=True)
    order = np.argsort(-counts)[:_BACKGROUNDS]
    return np.asarray(colours[order[counts[order] > _LEAST_BACKGROUND * is_plain.size]])


def _boxes(is_drawn: Array) -> Iterator[Area]:
    """Yield the box of each connected shape, without the ticks that stick out of it."""
    from scipy import ndimage

    for rows, columns in ndimage.find_objects(ndimage.label(is_drawn)[0]):
        if max((shape := is_drawn[rows, columns]).shape) <= _LEAST_SIDE:
            continue
        ends = []
        for part, cover in ((rows, shape.mean(axis=1)), (columns, shape.mean(axis=0))):
            # A bar's ticks are long beside its width, so there a full line is one like most.
            usual = max(_LEAST_SOLID, 1.3 * np.median(cover))
            full = min(cover.max(), usual if shape.mean() > _LEAST_SOLID else 1)
            ends += (part.start + np.flatnonzero(cover >= 0.7 * full)[[0, -1]] + (0, 1)).tolist()
        yield ends[0], ends[1], ends[2], ends[3]


def _is_a_large_rectangle(is_drawn: Array, box: Area) -> bool:
    inside = is_drawn[box[0] : box[1], box[2] : box[3]]
    is_large = min(inside.shape) > _LEAST_SIDE and inside.size > _LEAST_SHARE * is_drawn.size
    return is_large and min(side.mean() for side in (inside[0], inside[-1], inside[:, 0], inside[:, -1])) > 0.9


def _overlaps(one: Area, other: Area) -> bool:
    return all(max(one[side], other[side]) < min(one[side + 1], other[side + 1]) for side in (0, 2))


def _holds(outer: Area, inner: Area, widest_gap: float = np.inf) -> bool:
    gaps = np.subtract(inner, outer) * (1, -1, 1, -1)
    return outer != inner and bool(gaps.min() >= 0 and gaps.max() <= widest_gap)


def _panels(pixels: Array, box: Area, background: Array) -> Iterator[Area]:
    """Yield the plots within a rectangle: one, or several that share its frame."""
    top, bottom, left, right = box
    inside = pixels[top:bottom, left:right]
    sides = [lines[:_MOST_FRAME_LINES] for way in (inside, inside.swapaxes(0, 1)) for lines in (way, way[::-1])]
    # Without a margin all around, only a clean frame tells a plot from a loud part of a whole picture.
    has_margin = top > 0 and left > 0 and bottom < len(pixels) and right < pixels.shape[1]
    width = min(int(np.r_[_spread(side) < (_DRAWN if has_margin else _CLEAN), False].argmin()) for side in sides)
    if not width:
        yield from [box] * has_margin
        return
    strongest = int(distance(sides[0][:width], background).mean(axis=1).argmax())
    colour = np.median(sides[0][strongest], axis=0)
    partly = max(_DRAWN, distance(colour, background) / 2)  # the frame may cover only half of its first line
    limits = np.r_[partly, [_DRAWN] * (width - 1)]
    are_frame = [distance(side[:width], colour).mean(axis=1) < limits for side in sides]
    width = min(1 + len(pixels) // _PIXELS_PER_LINE, *(max(1, int(is_frame.sum())) for is_frame in are_frame))
    # A line with soft edges is centred on the plot's edge. A crisp one of a single pixel is drawn around the plot.
    is_crisp = top > 0 and not np.median(distance(pixels[top - 1, left:right], background))
    is_crisp = is_crisp and not has_soft_frame(pixels, (top + 1, bottom - 1, left + 1, right - 1))
    top, bottom, left, right = np.add(box, np.array([is_frame.argmax() for is_frame in are_frame]) * (1, -1, 1, -1))
    inside, width = pixels[top:bottom, left:right], 1 if is_crisp else width
    before, after = (1, 1) if is_crisp else (width // 2, (width + 1) // 2)
    rows, columns = (_dividers(way, colour, width) for way in (inside, inside.swapaxes(0, 1)))
    if min(len(rows), len(columns)) > _MOST_PANELS_BOTH_WAYS + 1:  # a grid in the frame's colour
        rows, columns = rows[[0, -1]], columns[[0, -1]]
    for first, last in pairwise(top + rows):
        for start, stop in pairwise(left + columns):
            area = int(first + before), int(last + width - after), int(start + before), int(stop + width - after)
            yield area if is_crisp else _without_slivers(pixels, area, background, width // 2 + 1)


def _without_slivers(pixels: Array, area: Area, background: Array, skipped: int) -> Area:
    """Leave out thin blank strips within the frame, where an axis runs on for half a cell."""
    plot, cuts = within(pixels, area), []
    for lines in (side for way in (plot, plot.swapaxes(0, 1)) for side in (way, way[::-1])):
        shares = (distance(lines[skipped : skipped + len(lines) // 100 + 2], background) < 2 * _DRAWN).mean(axis=1)
        n_blank = int((shares < 0.9).argmax())
        cuts.append(skipped + n_blank if n_blank and shares[n_blank:].min() < 0.02 else 0)
    top, bottom, left, right = area
    return top + cuts[0], bottom - cuts[1], left + cuts[2], right - cuts[3]


def _spread(lines: Array) -> Array:
    """Return how far nearly all of each of these lines (count, length, 3) lies from its usual colour."""
    return np.asarray(np.quantile(distance(lines, np.median(lines, axis=1, keepdims=True)), 0.9, axis=1))


def _dividers(inside: Array, colour: Array, width: int) -> Array:
    """Return the first row of each of a frame's horizontal lines, which are `width` rows thick."""
    some = inside[:, :: 1 + inside.shape[1] // _SAMPLED_LINES]
    shares = (distance(some, colour) < _CLEAN).mean(axis=1)
    # Silence can have the frame's colour too, but then so have the rows on both sides.
    around = np.minimum(np.roll(shares, 2), np.roll(shares, -width - 1))
    rows = [0]
    for row in np.flatnonzero((shares > 0.99) & (around < 0.3) & (np.roll(shares, 1) < 0.9)):
        is_thin = shares[row : row + width + 2].min() < 0.9
        rows += [int(row)] * bool(is_thin and min(row - rows[-1], len(inside) - row) > _LEAST_SIDE)
    return np.array([*rows, len(inside) - width])


def _detail(pixels: Array, area: Area) -> float:
    """Return about how many pixels are shaded. A chart or a toolbar has few beside those of its commonest colours."""
    top, bottom, left, right = area
    some = _sampled(pixels, area)
    is_shaded = np.logical_and(*(distance(some, np.median(some, axis, keepdims=True)) >= _CLEAN for axis in (0, 1)))
    is_shaded &= np.logical_and(*(distance(some, np.roll(some, 1, axis)) > 0 for axis in (0, 1)))
    for _ in range(2):
        colours, counts = np.unique(some[is_shaded], axis=0, return_counts=True)
        is_shaded &= distance(some, colours[counts.argmax()]) >= _CLEAN if len(counts) else False
    return float(is_shaded.mean() * (bottom - top) * (right - left))


def _bar_colours(pixels: Array, box: Area, background: Array) -> Array | None:
    """Return the colours (length, 3) of a colour bar, from its bottom or its left. None if this box is no bar."""
    top, bottom, left, right = box
    if bottom - top > right - left:
        lines, first, last = pixels[::-1, left:right], len(pixels) - bottom, len(pixels) - top
    else:
        lines, first, last = pixels[top:bottom].swapaxes(0, 1), left, right
    if (width := lines.shape[1]) < _LEAST_BAR_WIDTH or last - first < _LEAST_BAR_ASPECT * width:
        return None
    lines = lines[:, width // 4 : width - width // 4]
    colours = np.rint(lines.mean(axis=1))
    is_even, steps = distance(lines, colours[:, None]).max(axis=1) < _NOISE, distance(colours[1:], colours[:-1])
    if is_even[first:last].mean() < 0.9 or len(np.unique(colours[first:last] // 16, axis=0)) < _LEAST_BAR_COLOURS:
        return None
    # With no frame, a bar's end may fade into the background. With one, its colours start within the frame's lines.
    is_part, reach = is_even & (distance(colours, background) > 0), min(_MOST_FRAME_LINES, (last - first) // 16)
    ends = []
    for end, way in ((first + reach, -1), (last - 1 - reach, 1)):
        while (
            0 <= end + way < len(colours)
            and is_part[end]
            and is_even[end + way]
            and steps[min(end, end + way)] < _NOISE
        ):
            end += way
        ends.append(end)
    return np.asarray(colours[ends[0] : ends[1] + 1])
