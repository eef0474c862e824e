"""Counters that kernels in several threads share."""

from typing import Any

from numba import types

from rephase.dsp.arrays import Array
from rephase.dsp.jit import inline
from rephase.dsp.simd import element_pointer, intrinsic


@intrinsic
def swap_if(typing: Any, counters: Any, index: Any, expected: Any, new: Any) -> Any:
    """Compare and swap: return counters[index], and replace it by `new` if it is `expected`. All are int64."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        counter = element_pointer(context, builder, signature, args)
        return builder.extract_value(builder.cmpxchg(counter, *args[2:], "seq_cst"), 0)

    return types.int64(counters, types.int64, types.int64, types.int64), generate


@inline
def read(counters: Array, index: int) -> int:
    """Read a counter, which is never negative. All that its writer had written before it is then visible too."""
    return swap_if(counters, index, -1, -1)
