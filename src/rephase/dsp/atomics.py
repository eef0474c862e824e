"""Counters that kernels in several threads share."""

from typing import Any

from numba import types

from rephase.dsp.arrays import Array
from rephase.dsp.jit import inline
from rephase.dsp.simd import intrinsic


@intrinsic
def swap_if(typing: Any, counters: Any, index: Any, expected: Any, new: Any) -> Any:
    """Atomically: return counters[index], and replace it by `new` if it is `expected`. All are int64."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        return builder.extract_value(builder.cmpxchg(builder.gep(data, [args[1]]), *args[2:], "seq_cst"), 0)

    return types.int64(counters, types.int64, types.int64, types.int64), generate


@inline
def read(counters: Array, index: int) -> int:
    """With all that the thread which wrote it had written before. No counter is negative."""
    return swap_if(counters, index, -1, -1)
