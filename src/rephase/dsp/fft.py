"""A complex FFT of any size that transforms LANES signals at once, one in each SIMD lane.

An element is LANES real parts, then LANES imaginary parts. The forward transform leaves its output in
digit-reversed order, and the inverse starts from that order, so nothing is ever shuffled.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rephase.dsp import simd
from rephase.dsp.arrays import Array
from rephase.dsp.jit import helper, inline
from rephase.dsp.simd import LANES, like, load_register, store

ELEMENT = 2 * LANES
load_element = simd.loader(ELEMENT)
_CACHED_SPAN = 4096 // ELEMENT  # elements that fit the first-level cache
_LARGEST_RADIX = 61  # beyond it, a convolution is quicker


class Plan(NamedTuple):
    """The tables for one FFT size. One with a large prime factor gets a larger size's, for Bluestein's algorithm.

    For a power of two, `chirp` is None. numba then leaves out the code for other sizes, and compiles much sooner.
    """

    passes: Array  # rows of (start, stop, span, radix), depth first
    twiddles: Array  # (elements, 2): the cosine and sine of 2 pi n / elements
    position: Array  # where the forward transform leaves each frequency
    chirp: Array | None  # (size + elements, 2): the chirp, then its spectrum in the order of the passes; or empty


@lru_cache(maxsize=16)
def plan(size: int, dtype: Any) -> Plan:
    if max(_radices(size)) <= _LARGEST_RADIX:
        return _direct_plan(size, dtype)
    elements = min(odd << (-(-(2 * size - 1) // odd) - 1).bit_length() for odd in (1, 3, 5))
    inner, lags = _direct_plan(elements, dtype), np.arange(size)
    chirp = np.exp(1j * np.pi * (lags**2 % (2 * size)) / size)
    response, spectrum = np.zeros((2, elements), complex)
    response[lags] = response[-lags] = chirp
    spectrum[inner.position] = np.fft.fft(response) / elements
    return inner._replace(position=lags, chirp=_as_pairs(np.append(chirp, spectrum), dtype))


def _radices(size: int) -> list[int]:
    radices = []
    while size > 1:
        radices.append(next(radix for radix in (4, 2, *range(3, size + 1, 2)) if size % radix == 0))
        size //= radices[-1]
    return radices


def _as_pairs(values: Array, dtype: Any) -> Array:
    return np.stack([values.real, values.imag], axis=1).astype(dtype)


def _direct_plan(size: int, dtype: Any) -> Plan:
    radices = _radices(size)
    radices.reverse()
    position, digits, span = np.zeros(size, np.int64), np.arange(size), size
    for radix in radices:
        span //= radix
        digits, digit = np.divmod(digits, radix)
        position += digit * span
    twiddles = _as_pairs(np.exp(2j * np.pi * np.arange(size) / size), dtype)
    chirp = None if size.bit_count() == 1 else np.zeros((0, 2), dtype)
    return Plan(np.array(_passes(0, size, size, radices)), twiddles, position, chirp)


def _passes(start: int, stop: int, span: int, radices: list[int]) -> list[tuple[int, int, int, int]]:
    if not radices:
        return []
    part = span // radices[0]
    step = part if span > _CACHED_SPAN and len(radices) > 1 else stop - start
    parts = [row for first in range(start, stop, step) for row in _passes(first, first + step, part, radices[1:])]
    return [(start, stop, span, radices[0]), *parts]


@inline
def get(data: Array, index: int) -> tuple[Any, Any]:
    return load_register(data, index * ELEMENT), load_register(data, index * ELEMENT + LANES)


@inline
def put(data: Array, index: int, real: Any, imag: Any) -> None:
    store(data, index * ELEMENT, real)
    store(data, index * ELEMENT + LANES, imag)


@inline
def _get_turned(data: Array, index: int, twiddles: Array, turn: int) -> tuple[Any, Any]:
    real, imag = get(data, index)
    cos, sin = twiddles[np.uintp(turn), 0], twiddles[np.uintp(turn), 1]
    return real * cos - imag * sin, imag * cos + real * sin


@inline
def _put_turned(data: Array, index: int, real: Any, imag: Any, twiddles: Array, turn: int) -> None:
    cos, sin = twiddles[np.uintp(turn), 0], twiddles[np.uintp(turn), 1]
    put(data, index, real * cos + imag * sin, imag * cos - real * sin)


@helper
def _radix4_forward(data: Array, base: int, part: int, twiddles: Array, stride: int) -> None:
    for j in range(part):
        i, turn = base + j, j * stride
        (ar, ai), (cr, ci) = get(data, i), get(data, i + 2 * part)
        (br, bi), (dr, di) = get(data, i + part), get(data, i + 3 * part)
        ar, ai, cr, ci = ar + cr, ai + ci, ar - cr, ai - ci
        br, bi, dr, di = br + dr, bi + di, br - dr, bi - di
        put(data, i, ar + br, ai + bi)
        _put_turned(data, i + part, cr + di, ci - dr, twiddles, turn)
        _put_turned(data, i + 2 * part, ar - br, ai - bi, twiddles, 2 * turn)
        _put_turned(data, i + 3 * part, cr - di, ci + dr, twiddles, 3 * turn)


@helper
def _radix4_inverse(data: Array, base: int, part: int, twiddles: Array, stride: int) -> None:
    for j in range(part):
        i, turn = base + j, j * stride
        ar, ai = get(data, i)
        br, bi = _get_turned(data, i + part, twiddles, turn)
        cr, ci = _get_turned(data, i + 2 * part, twiddles, 2 * turn)
        dr, di = _get_turned(data, i + 3 * part, twiddles, 3 * turn)
        _butterfly4(data, i, part, ar, ai, dr, di, cr, ci, br, bi)


@inline
def _butterfly4(
    data: Array, i: int, part: int, ar: Any, ai: Any, br: Any, bi: Any, cr: Any, ci: Any, dr: Any, di: Any
) -> None:
    """A forward 4-point transform. Swapping b and d makes it the inverse."""
    put(data, i, (ar + cr) + (br + dr), (ai + ci) + (bi + di))
    put(data, i + part, (ar - cr) + (bi - di), (ai - ci) - (br - dr))
    put(data, i + 2 * part, (ar + cr) - (br + dr), (ai + ci) - (bi + di))
    put(data, i + 3 * part, (ar - cr) - (bi - di), (ai - ci) + (br - dr))


@helper
def _radix4_last(data: Array, start: int, stop: int, is_forward: bool) -> None:
    """Run the radix-4 pass over adjacent elements, whose twiddles are all 1."""
    b, d = (1, 3) if is_forward else (3, 1)
    for i in range(start, stop, 4):
        (ar, ai), (br, bi), (cr, ci), (dr, di) = (
            get(data, i),
            get(data, i + b),
            get(data, i + 2),
            get(data, i + d),
        )
        _butterfly4(data, i, 1, ar, ai, br, bi, cr, ci, dr, di)


@helper
def _radix2(data: Array, base: int, part: int, twiddles: Array, stride: int, is_forward: bool) -> None:
    for j in range(part):
        i = base + j
        ar, ai = get(data, i)
        if is_forward:
            br, bi = get(data, i + part)
            _put_turned(data, i + part, ar - br, ai - bi, twiddles, j * stride)
        else:
            br, bi = _get_turned(data, i + part, twiddles, j * stride)
            put(data, i + part, ar - br, ai - bi)
        put(data, i, ar + br, ai + bi)


@helper
def _radix5(data: Array, base: int, part: int, twiddles: Array, stride: int, is_forward: bool) -> None:
    """`_radix_odd` written out, for the sizes of 25 and 50 ms, such as 400, 800 and 1200."""
    before, after = (0, stride) if is_forward else (stride, 0)
    once = np.uintp(len(twiddles) // 5 * (1 if is_forward else 4))
    twice = np.uintp(len(twiddles) // 5 * (2 if is_forward else 3))
    c1, s1, c2, s2 = twiddles[once, 0], twiddles[once, 1], twiddles[twice, 0], twiddles[twice, 1]
    for j in range(part):
        i = base + j
        xr, xi = get(data, i)
        ar, ai, br, bi = _sum_and_difference(data, i, part, 1, 4, twiddles, j * before)
        cr, ci, dr, di = _sum_and_difference(data, i, part, 2, 3, twiddles, j * before)
        put(data, i, xr + ar + cr, xi + ai + ci)
        even, odd = (xr + ar * c1 + cr * c2, xi + ai * c1 + ci * c2), (bi * s1 + di * s2, br * s1 + dr * s2)
        _put_pair(data, i, part, 1, 4, even, odd, twiddles, j * after)
        even, odd = (xr + ar * c2 + cr * c1, xi + ai * c2 + ci * c1), (bi * s2 - di * s1, br * s2 - dr * s1)
        _put_pair(data, i, part, 2, 3, even, odd, twiddles, j * after)


@inline
def _sum_and_difference(data: Array, i: int, part: int, a: int, b: int, twiddles: Array, turn: int) -> Any:
    if turn:
        ar, ai = _get_turned(data, i + a * part, twiddles, a * turn)
        br, bi = _get_turned(data, i + b * part, twiddles, b * turn)
    else:
        (ar, ai), (br, bi) = get(data, i + a * part), get(data, i + b * part)
    return ar + br, ai + bi, ar - br, ai - bi


@inline
def _put_pair(data: Array, i: int, part: int, a: int, b: int, even: Any, odd: Any, twiddles: Array, turn: int) -> None:
    if turn:
        _put_turned(data, i + a * part, even[0] + odd[0], even[1] - odd[1], twiddles, a * turn)
        _put_turned(data, i + b * part, even[0] - odd[0], even[1] + odd[1], twiddles, b * turn)
    else:
        put(data, i + a * part, even[0] + odd[0], even[1] - odd[1])
        put(data, i + b * part, even[0] - odd[0], even[1] + odd[1])


@helper
def _radix_odd(
    data: Array,
    i: int,
    part: int,
    radix: int,
    twiddles: Array,
    before: int,
    after: int,
    sign: int,
    spare: Array,
) -> None:
    """Run one butterfly of an odd radix. Sums and differences of mirrored inputs quarter its multiplications."""
    size, half = len(twiddles), radix // 2
    first_r, first_i = get(data, i)
    total_r, total_i = first_r, first_i
    for q in range(1, half + 1):
        sum_r, sum_i, less_r, less_i = _sum_and_difference(data, i, part, q, radix - q, twiddles, before)
        put(spare, 2 * q - 2, sum_r, sum_i)
        put(spare, 2 * q - 1, less_r * sign, less_i * sign)
        total_r, total_i = total_r + sum_r, total_i + sum_i
    put(data, i, total_r, total_i)
    root = size // radix
    for r in range(1, half + 1):
        even_r, even_i, odd_r, odd_i, turn = first_r, first_i, like(first_r, 0), like(first_r, 0), 0
        for q in range(half):
            turn += r * root
            turn -= size if turn >= size else 0
            cos, sin = twiddles[np.uintp(turn), 0], twiddles[np.uintp(turn), 1]
            (sum_r, sum_i), (less_r, less_i) = get(spare, 2 * q), get(spare, 2 * q + 1)
            even_r, even_i = even_r + sum_r * cos, even_i + sum_i * cos
            odd_r, odd_i = odd_r + less_i * sin, odd_i + less_r * sin
        _put_pair(data, i, part, r, radix - r, (even_r, even_i), (odd_r, odd_i), twiddles, after)


@helper
def transform(data: Array, passes: Array, twiddles: Array, chirp: Array | None, is_forward: bool, spare: Array) -> None:
    """Run a `Plan` in place, unnormalised. `data` and the scratch space `spare` have an element for each twiddle."""
    size = 0  # of the signal, if it is convolved
    if chirp is not None and len(chirp):
        size = len(chirp) - len(twiddles)
        _multiply(data, chirp, 0, size, is_forward)  # Bluestein's algorithm: the inverse has every factor conjugated
        for i in range(size * ELEMENT, len(twiddles) * ELEMENT):
            data[np.uintp(i)] = 0
    for step in range(2 if size else 1):
        is_down = step == 0 if size else is_forward
        for index in range(len(passes)):
            row = np.uintp(index if is_down else len(passes) - 1 - index)
            start, stop, span, radix = passes[row, 0], passes[row, 1], passes[row, 2], passes[row, 3]
            part, stride = span // radix, len(twiddles) // span
            if span == 4:
                _radix4_last(data, start, stop, is_down)
                continue
            for base in range(start, stop, span):
                if radix == 4 and is_down:
                    _radix4_forward(data, base, part, twiddles, stride)
                elif radix == 4:
                    _radix4_inverse(data, base, part, twiddles, stride)
                elif radix == 2:
                    _radix2(data, base, part, twiddles, stride, is_down)
                elif chirp is not None:
                    _odd_pass(data, base, part, radix, twiddles, stride, is_down, spare)
        if chirp is not None and size:
            _multiply(data, chirp, 0 if step else size, size if step else len(twiddles), is_forward == (step == 1))


@inline
def _odd_pass(
    data: Array, base: int, part: int, radix: int, twiddles: Array, stride: int, is_forward: bool, spare: Array
) -> None:
    if radix == 5:
        _radix5(data, base, part, twiddles, stride, is_forward)
        return
    for j in range(part):
        before, after, sign = (0, j * stride, 1) if is_forward else (j * stride, 0, -1)
        _radix_odd(data, base + j, part, radix, twiddles, before, after, sign, spare)


@helper
def _multiply(data: Array, factors: Array, first: int, count: int, conjugates: bool) -> None:
    """Multiply the first `count` elements by the complex factors (n, 2) from `first` on, or by their conjugates."""
    for i in range(count):
        (real, imag), cos, sin = get(data, i), factors[first + i, 0], factors[first + i, 1]
        sin = -sin if conjugates else sin
        put(data, i, real * cos - imag * sin, imag * cos + real * sin)
