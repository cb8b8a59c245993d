"""Many float32 numbers as one value of compiled code, so that a loop runs in vector registers.

The compiler finds this by itself only where it can rule out that arrays overlap, and that check
costs more than a short loop. A product and a sum are fused where the processor can.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 64
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


class _VectorType(types.Type):
    pass


_VECTOR_TYPE = _VectorType("simd_vector")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [row])


def _is_table(array: Any) -> bool:
    return (array.dtype, array.ndim, array.layout) == (types.float32, 2, "C")


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """`array[row]`, of an array with `WIDTH` columns. Neither that nor the bounds are checked."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return (_VECTOR_TYPE(array, row), code) if _is_table(array) else None


@intrinsic
def store(_: Any, array: Any, row: Any, vector: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)

    return (types.void(array, row, _VECTOR_TYPE), code) if _is_table(array) else None


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """One number in every element."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), values[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return _VECTOR_TYPE(types.float32), code


@intrinsic
def clip(_: Any, vector: Any, low: Any, high: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, least, most = values
        value = builder.select(builder.fcmp_ordered(">", least, value), least, value)
        return builder.select(builder.fcmp_ordered("<", most, value), most, value)

    return _VECTOR_TYPE(_VECTOR_TYPE, _VECTOR_TYPE, _VECTOR_TYPE), code


@intrinsic
def total_of(_: Any, vector: Any) -> Any:
    """The sum of a vector's elements, by repeated halving."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = values[0]
        while (half := value.type.count // 2) > 0:
            places = ir.VectorType(ir.IntType(32), half)
            halves = (places(list(range(first, first + half))) for first in (0, half))
            value = builder.fadd(*(builder.shuffle_vector(value, value, each) for each in halves))
        return builder.extract_element(value, ir.IntType(32)(0))

    return types.float32(_VECTOR_TYPE), code


def _define(function: Any, instruction: str) -> None:
    type_callable(function)(lambda _: lambda a, b: _VECTOR_TYPE if a == b == _VECTOR_TYPE else None)

    @lower_builtin(function, _VectorType, _VectorType)
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=["contract"])


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
