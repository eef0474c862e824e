"""The matrix product inside the networks' kernels, for inference and for training."""

from typing import Any, NamedTuple

from numba import types

from rephase.dsp.arrays import Array
from rephase.dsp.jit import helper
from rephase.dsp.simd import (
    WIDE,
    Vector,
    as_vector,
    element_pointer,
    has_wide_registers,
    intrinsic,
    load_wide,
    maximum,
    store,
    vector_pointer,
)

ROW_MULTIPLE = 8
# Eight sums keep the multipliers busy. Without AVX-512, four vectors already fill eight registers.
_ROWS = ROW_MULTIPLE if has_wide_registers() else ROW_MULTIPLE // 2


class Matrix(NamedTuple):
    """A view of a C-contiguous array: element (i, j) is values.flat[at + i * down + j * across]."""

    values: Array
    at: int
    down: int
    across: int


@helper
def product(left: Matrix, right: Matrix, start: Matrix, floor: float, out: Matrix, shape: tuple[int, int, int]) -> None:
    """Store max(start + left @ right, floor) in `out`. Only `left` may have an `across` other than 1.

    `shape` is (rows, terms, columns). The columns are a multiple of WIDE. The rows may be rounded up to one of
    ROW_MULTIPLE, so the arrays need room for that.
    """
    n_rows, n_terms, n_columns = shape
    for column in range(0, n_columns, WIDE):
        for row in range(0, n_rows, _ROWS):
            sums = _load_rows(start.values, start.at + row * start.down + column, start.down)
            for i in range(n_terms):
                weights = load_wide(right.values, right.at + i * right.down + column)
                sums = _add_products(left.values, left.at + row * left.down + i * left.across, left.down, weights, sums)
            for i in range(_ROWS):
                store(out.values, out.at + (row + i) * out.down + column, maximum(sums[i], floor))


def _in_each_row(builder: Any, args: Any) -> list[Any]:
    """From the arguments (array, index, stride), emit those of an access to each row: (array, index)."""
    array, index, stride = args[:3]
    return [(array, builder.add(index, builder.mul(stride, stride.type(row)))) for row in range(_ROWS)]


@intrinsic
def _load_rows(typing: Any, array: Any, index: Any, stride: Any) -> Any:
    """Return a tuple of _ROWS vectors, `stride` apart."""
    vector = Vector(array.dtype, WIDE)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = (vector_pointer(context, builder, signature, row, vector) for row in _in_each_row(builder, args))
        return context.make_tuple(
            builder, signature.return_type, [builder.load(pointer, align=4) for pointer in pointers]
        )

    return types.UniTuple(vector, _ROWS)(array, types.intp, types.intp), generate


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
