"""The matrix product inside the networks' kernels, for inference and for training."""

from typing import Any, NamedTuple

from numba import types

from rephase.dsp.arrays import Array
from rephase.dsp.jit import helper, inline
from rephase.dsp.simd import (
    LANES,
    WIDE,
    as_vector,
    element_pointer,
    has_wide_registers,
    intrinsic,
    load_wide,
    loader,
    maximum,
    store,
    vector_pointer,
)

ROW_MULTIPLE = 8
# The sums take half of the registers, two for each row, so that a factor that has been loaded serves twice.
_ROWS, _PAIR = ROW_MULTIPLE if has_wide_registers() else ROW_MULTIPLE // 2, 2 * LANES
_load_pair = loader(_PAIR)
Shape = tuple[int, int, int]  # rows, terms, columns


class Matrix(NamedTuple):
    """A view of a C-contiguous array: element (i, j) is values.flat[at + i * down + j * across]."""

    values: Array
    at: int
    down: int
    across: int


@helper
def product(left: Matrix, right: Matrix, start: Matrix, floor: float, out: Matrix, shape: Shape) -> None:
    """Store max(start + left @ right, floor) in `out`. Only `left` may have an `across` other than 1.

    The columns are a multiple of WIDE. The rows may be rounded up to one of ROW_MULTIPLE, so the arrays need room.
    """
    paired = shape[2] // _PAIR * _PAIR
    for column in range(0, paired, _PAIR):
        _columns(left, right, start, floor, out, shape, column, _load_pair)
    if _PAIR > WIDE and paired < shape[2]:
        _columns(left, right, start, floor, out, shape, paired, load_wide)


@inline
def _columns(
    left: Matrix, right: Matrix, start: Matrix, floor: float, out: Matrix, shape: Shape, column: int, load: Any
) -> None:
    """Compute as many columns from `column` on as `load` reads at once."""
    kind = load(right.values, right.at)  # only its type counts
    for row in range(0, shape[0], _ROWS):
        sums = _load_rows(start.values, start.at + row * start.down + column, start.down, kind)
        for i in range(shape[1]):
            weights = load(right.values, right.at + i * right.down + column)
            sums = _add_products(left.values, left.at + row * left.down + i * left.across, left.down, weights, sums)
        for i in range(_ROWS):
            store(out.values, out.at + (row + i) * out.down + column, maximum(sums[i], floor))


def _in_each_row(builder: Any, args: Any) -> list[Any]:
    """From the arguments (array, index, stride), emit those of an access to each row: (array, index)."""
    array, index, stride = args[:3]
    return [(array, builder.add(index, builder.mul(stride, stride.type(row)))) for row in range(_ROWS)]


@intrinsic
def _load_rows(typing: Any, array: Any, index: Any, stride: Any, vector: Any) -> Any:
    """Return a tuple of _ROWS vectors of the same type as `vector`, `stride` apart."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = (vector_pointer(context, builder, signature, row, vector) for row in _in_each_row(builder, args))
        return context.make_tuple(
            builder, signature.return_type, [builder.load(pointer, align=4) for pointer in pointers]
        )

    return types.UniTuple(vector, _ROWS)(array, types.intp, types.intp, vector), generate


@intrinsic
def _add_products(typing: Any, array: Any, index: Any, stride: Any, vector: Any, sums: Any) -> Any:
    """Return the tuple of sums[i] + array[index + i * stride] * vector."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        results = []
        for i, row in enumerate(_in_each_row(builder, args)):
            factor = builder.load(element_pointer(context, builder, signature, row))
            term = builder.fmul(as_vector(context, builder, factor, array.dtype, vector), args[3], flags=("contract",))
            results.append(builder.fadd(builder.extract_value(args[4], i), term, flags=("contract",)))
        return context.make_tuple(builder, sums, results)

    return sums(array, types.intp, types.intp, vector, sums), generate
