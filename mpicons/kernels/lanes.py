"""Short vectors of float64 for Numba, so that a kernel can say which rows move in lockstep.

They become LLVM's portable vector type: one register with AVX-512, two with AVX2, four with
NEON. Each lane is rounded exactly as a scalar would be. Nothing here checks bounds.
"""

import operator
import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

_I32, _I64 = ir.IntType(32), ir.IntType(64)


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, count: int) -> None:
        self.count = count
        self.llvm = ir.VectorType(ir.DoubleType(), count)
        super().__init__(f"Lanes({count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, kind.llvm)


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """The address of array[index], for the kinds and values of (array, index)."""
    data = context.make_array(kinds[0])(context, builder, values[0]).data
    return builder.gep(data, [context.cast(builder, values[1], kinds[1], types.int64)])


@intrinsic(prefer_literal=True)
def splat(_: Any, value: Any, count: Any) -> Any:
    """`count` copies of a number."""
    kind = Lanes(count.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(kind.llvm(ir.Undefined), args[0], _I32(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_I32, kind.count)(None))

    return kind(types.float64, count), emit


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, start: Any, count: Any) -> Any:
    """array[start : start + count]. An array of unsigned integers holds reciprocals."""
    kind = Lanes(count.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        stored = ir.VectorType(context.get_data_type(array.dtype), kind.count)
        address = builder.bitcast(
            _address(context, builder, signature.args, args), stored.as_pointer()
        )
        lanes = builder.load(address, align=array.dtype.bitwidth // 8)
        if array.dtype == types.float64:
            return lanes
        return builder.fdiv(kind.llvm([1.0] * kind.count), builder.uitofp(lanes, kind.llvm))

    return kind(array, start, count), emit


@intrinsic
def store(_: Any, array: Any, start: Any, lanes: Any) -> Any:
    """array[start : start + count] = lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature.args, args)
        builder.store(args[2], builder.bitcast(address, lanes.llvm.as_pointer()), align=8)

    return types.void(array, start, lanes), emit


@intrinsic(prefer_literal=True)
def gather(_: Any, array: Any, base: Any, places: Any, start: Any, count: Any) -> Any:
    """array[base + places[start : start + count]].

    Scalar loads, with the places fetched 64 bits at a time, beat the gather instructions.
    """
    kind = Lanes(count.literal_value)
    bits = places.dtype.bitwidth
    per_word = 64 // bits

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        origin = _address(context, builder, signature.args[:2], args[:2])
        first = _address(context, builder, signature.args[2:], args[2:])
        words = builder.bitcast(first, _I64.as_pointer())
        lanes = kind.llvm(ir.Undefined)
        for lane in range(kind.count):
            word = builder.load(builder.gep(words, [_I64(lane // per_word)]), align=bits // 8)
            slot = lane % per_word if sys.byteorder == "little" else ~lane % per_word
            place = builder.trunc(builder.lshr(word, _I64(bits * slot)), ir.IntType(bits))
            value = builder.load(builder.gep(origin, [builder.sext(place, _I64)]))
            lanes = builder.insert_element(lanes, value, _I32(lane))
        return lanes

    return kind(array, base, places, start, count), emit


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return left(left, right), lambda _, builder, __, args: getattr(builder, instruction)(*args)

    @overload(operation, strict=False)
    def _(left: Any, right: Any) -> Any:
        if isinstance(left, Lanes) and left == right:
            return lambda left, right: apply(left, right)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
