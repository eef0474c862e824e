"""Finding the cells of an enlarged picture, each of which shows one value. Levels are (rows, columns)."""

from itertools import product

import numpy as np

from rephase.dsp.arrays import Array

_LEAST_CELLS, _LEAST_ENLARGEMENT = 16, 1.02
_SMOOTH = 1.75  # how much more two lines differ at twice the distance. It is 2 for a ramp, and about 1.3 for bins.
_LEAST_SMOOTH_CELL, _LEAST_RIPPLE, _LEAST_PROMINENCE = 3.3, 0.3, 6  # in pixels; of the mean; times the median
_SAMPLED_LINES, _PADDING, _JPEG_BLOCKS = 200, 32, (4, 8)
_MOST_OFF = 0.85  # pixels
_LEAST_SEEN = 0.2  # of a row that no line of a grid covers
_LARGE_CHANGE = 0.1  # of the most pixels in which two neighbouring rows differ


def without_repeats(
    levels: Array, margin: int = 0, even: tuple[bool, bool] = (True, True), is_hidden: Array | None = None
) -> Array:
    """Undo an enlargement by repeated pixels. `margin` more pixels lay on each side, under a figure's frame.

    The levels that `is_hidden` marks are guesses, and tell nothing of the cells.
    """
    is_seen = np.broadcast_to(True, levels.shape) if is_hidden is None else ~is_hidden
    rows, columns = (
        _cell_lines(lines, seen, margin) if is_even else _every_line(lines, margin)
        for lines, seen, is_even in zip((levels, levels.T), (is_seen, is_seen.T), even, strict=True)
    )
    is_same = all(np.array_equal(lines, range(size)) for lines, size in zip((rows, columns), levels.shape, strict=True))
    return levels if is_same else levels[np.ix_(rows, columns)]


def _every_line(levels: Array, margin: int) -> Array:
    return np.arange(-margin, len(levels) + margin).clip(0, len(levels) - 1)


def _cell_lines(levels: Array, is_seen: Array, margin: int) -> Array:
    """Return the index of one row for each cell."""
    changes = np.count_nonzero((levels[1:] != levels[:-1]) & is_seen[1:] & is_seen[:-1], axis=1)
    starts, changes = 1 + np.flatnonzero(changes), changes[changes > 0]
    # Nearly silent rows are often equal by chance, so only a run between two large changes is surely one cell.
    runs, is_sure = np.diff(starts), np.minimum(changes[1:], changes[:-1]) >= _LARGE_CHANGE * changes.max(initial=0)
    has_line = np.diff(np.cumsum(is_seen.mean(axis=1) < _LEAST_SEEN)[starts - 1]) > 0
    is_sure &= ~has_line
    is_sure &= runs <= np.median(runs[is_sure]) + 1 if is_sure.any() else False
    if is_sure.sum() < _LEAST_CELLS or (size := runs[is_sure].mean()) < _LEAST_ENLARGEMENT:
        return _smooth_cell_lines(levels, margin) if margin else _every_line(levels, margin)
    counts = np.where(is_sure | (runs <= np.ceil(size)), 1, np.rint(runs / size)).astype(int)
    counts[has_line] = [_cells_under(line, starts, counts, has_line) for line in np.flatnonzero(has_line).tolist()]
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
    inner = np.interp(np.arange(counts.sum()) + 0.5, np.r_[0, np.cumsum(counts)], starts).astype(int)
    return np.r_[[0] * max(1, first), inner, [starts[-1]] * max(1, last)]


def _cells_under(line: int, starts: Array, counts: Array, has_line: Array) -> int:
    """Return how many cells lie in this run, which a line of a grid hides, if the cells around it have one size."""
    stretches, near = np.r_[0, np.cumsum(has_line)], np.abs(np.arange(len(starts)) - line) < 2 * _LEAST_CELLS
    sides = stretches[:, None] == stretches[[line, line + 1]]
    near &= sides.any(axis=1)
    size, before, after = np.linalg.lstsq(np.c_[np.r_[0, np.cumsum(counts)], sides][near], starts[near])[0]
    return max(1, int(counts[line] + np.rint((after - before) / size)))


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
