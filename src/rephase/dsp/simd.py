"""Explicit SIMD vectors for kernels, where LLVM's loop vectoriser would give up.

LLVM maps a vector onto whatever registers the processor has. Arithmetic mixes vectors and scalars.
`load` and `store` index a C-contiguous array as if it were flat. They check bounds only with NUMBA_BOUNDSCHECK=1.
"""

import operator
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from llvmlite import binding, ir
from numba import config, extending, types
from numba.core import cgutils
from numba.extending import models, register_model

intrinsic: Any = extending.intrinsic  # its stubs count the typing context as an argument

NARROW, WIDE = 8, 16  # lanes


def has_wide_registers() -> bool:
    """Whether one register of the processor that numba compiles for holds WIDE floats."""
    features = config.CPU_FEATURES  # type: ignore[attr-defined]
    with suppress(RuntimeError):  # LLVM cannot read them on every platform
        features = binding.get_host_cpu_features().flatten() if features is None else features
    return "+avx512f" in (features or "")


LANES = WIDE if has_wide_registers() else NARROW  # of a register


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(name=f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.lanes))


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and isinstance(array.dtype, types.Float)


def element_pointer(context: Any, builder: Any, signature: Any, args: Any, count: int = 1) -> Any:
    """Emit the address of `count` elements, for an intrinsic whose first arguments are an array and a flat index."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    if config.BOUNDSCHECK:  # type: ignore[attr-defined]
        cgutils.do_boundscheck(context, builder, index, builder.sub(array.nitems, index.type(count - 1)))
    return builder.gep(array.data, [index])


def vector_pointer(context: Any, builder: Any, signature: Any, args: Any, vector: Vector) -> Any:
    first = element_pointer(context, builder, signature, args, vector.lanes)
    return builder.bitcast(first, context.get_value_type(vector).as_pointer())


def as_vector(context: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    blank = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(blank, context.cast(builder, value, given, vector.dtype), ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(ir.IntType(32), vector.lanes), None))


def loader(lanes: int) -> Any:
    """Return the intrinsic load(array, index) for vectors of this length."""

    def load(typing: Any, array: Any, index: Any) -> Any:
        if not _is_flat(array):
            return None
        vector = Vector(array.dtype, lanes)

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(vector_pointer(context, builder, signature, args, vector), align=4)

        return vector(array, index), generate

    return intrinsic(load)


load = loader(NARROW)
load_wide = loader(WIDE)
load_register = loader(LANES)


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    if not _is_flat(array) or not isinstance(vector, Vector) or vector.dtype != array.dtype:
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], vector_pointer(context, builder, signature, args, vector), align=4)

    return types.none(array, index, vector), generate


@intrinsic
def load_one(typing: Any, array: Any, index: Any) -> Any:
    """Return array.flat[index]. Unlike numba's indexing, it needs no view and no code for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.unpack_value(builder, array.dtype, element_pointer(context, builder, signature, args))

    return (array.dtype(array, index), generate) if array.layout == "C" else None


@intrinsic
def store_one(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        context.pack_value(builder, array.dtype, args[2], element_pointer(context, builder, signature, args))

    return (types.none(array, index, array.dtype), generate) if array.layout == "C" else None


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    kind = vectors[0].type
    name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
    signature = ir.FunctionType(kind, [kind] * len(vectors))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), vectors)


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    return vector(vector), lambda context, builder, signature, args: _call(builder, "sqrt", *args)


def _on_vectors(emit: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    """Make the code generator of a binary operation. A scalar operand is first copied into every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        return emit(builder, *(as_vector(context, builder, *pair, signature.return_type) for pair in pairs))

    return generate


def _vector_among(a: Any, b: Any) -> Vector | None:
    return a if isinstance(a, Vector) else b if isinstance(b, Vector) else None


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    def operation(typing: Any, a: Any, b: Any) -> Any:
        return (vector := _vector_among(a, b)) and (vector(a, b), _on_vectors(emit))

    return intrinsic(operation)


maximum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
minimum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
power = _binary(lambda builder, a, b: _call(builder, "pow", a, b))  # one lane at a time, and so slow
is_less = _binary(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("<", a, b), a.type))  # 1.0 or 0.0
like = _binary(lambda builder, a, b: b)  # like(vector, scalar): the scalar in every lane


def _define_operator(instruction: str, *operators: Any) -> None:
    """Emit the instruction in place. With `overload`, numba would compile a function for each pair of types."""
    generate = _on_vectors(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))
    for operation in operators:
        extending.type_callable(operation)(lambda context: _vector_among)
        for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
            extending.lower_builtin(operation, *operands)(generate)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv, operator.itruediv)
