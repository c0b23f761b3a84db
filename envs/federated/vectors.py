"""Vectors of float32 that stay in the processor's registers (SIMD), for numba kernels.

numba does not vectorise loops as short as one row of a convolution's filter. These functions
generate LLVM's vector instructions, which work on any processor. Arrays must be contiguous, an
index counts from the array's first element whatever its shape, and no bounds are checked.

After editing this file, save `convolution.py` again too. numba would otherwise keep using the
kernels that it has cached for that file.
"""

from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]  # installed with numba
from numba import types
from numba.extending import intrinsic, models, register_model


class _Vector(types.Type):
    def __init__(self, length: int) -> None:
        self.length = length
        super().__init__(f"float32x{length}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(ir.FloatType(), vector.length))


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, index: Any, length: Any) -> Any:
    """`array.flat[index : index + length]`, for a constant `length`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(_address(context, builder, array, values, vector), align=4)

    return _Vector(length.literal_value)(array, index, length), generate


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write `vector` to `array.flat`, starting at `index`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, values, values[2].type), align=4)

    return types.void(array, index, vector), generate


@intrinsic
def add_multiple(_: Any, total: Any, factor: Any, vector: Any) -> Any:
    """`total + factor * vector`, where `factor` is a number."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        factors = values[0].type(None)
        for place in range(vector.length):
            factors = builder.insert_element(factors, values[1], ir.IntType(32)(place))
        product = builder.fmul(factors, values[2], flags=["contract"])
        return builder.fadd(values[0], product, flags=["contract"])

    return vector(total, types.float32, vector), generate


def _address(context: Any, builder: Any, array: Any, values: Any, vector: Any) -> Any:
    data = context.make_array(array)(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), vector.as_pointer())
