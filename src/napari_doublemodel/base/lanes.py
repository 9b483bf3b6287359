"""SIMD vectors for numba: sixteen floats, the *lanes*, as one value inside a kernel.

LLVM maps them to whatever vector registers the processor has. Arithmetic takes two vectors, or one and a number.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from napari_doublemodel.base.arrays import F32

WIDTH = 16

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_FOUR = ir.VectorType(ir.FloatType(), 4)
_EIGHT = ir.VectorType(ir.FloatType(), 8)
_INT = ir.IntType(32)
_FUSE = ("contract", "nsz")


def padded(count: int) -> int:
    """The next multiple of the vector width."""
    return -(-count // WIDTH) * WIDTH


def aligned_zeros(*shape: int) -> F32:
    """An array that begins on a cache line. Loads that straddle two lines take twice as long."""
    spare = np.zeros(math.prod(shape) + WIDTH, np.float32)
    return spare[-spare.ctypes.data // 4 % WIDTH :][: math.prod(shape)].reshape(shape)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)  # type: ignore[no-untyped-call]


def _vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    one = builder.insert_element(_VECTOR(ir.Undefined), context.cast(builder, value, kind, types.float32), _INT(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_INT, WIDTH)([0] * WIDTH))


def _pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """To the lanes that a call's first two arguments name."""
    return _vector_pointer(context, builder, signature.args[:2], args[:2], _VECTOR)


def _vector_pointer(context: Any, builder: Any, kinds: Any, args: Any, vector: Any) -> Any:
    array = context.make_array(kinds[0])(context, builder, args[0])
    at = context.cast(builder, args[1], kinds[1], types.intp)
    if context.enable_boundscheck:
        for index in (at, builder.add(at, at.type(vector.count - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    return builder.bitcast(builder.gep(array.data, [at], inbounds=True), vector.as_pointer())


def _load(_: Any, array: Any, at: Any) -> Any:
    return _LANES(array, at), lambda *call: call[1].load(_pointer(*call), align=4)


def _store(_: Any, array: Any, at: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(_vector(context, builder, args[2], value), _pointer(context, builder, signature, args), align=4)
        return context.get_dummy_value()

    return types.void(array, at, value), emit


def _prefetch(_: Any, array: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(_pointer(context, builder, signature, args), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(fetch, [address, _INT(0), _INT(3), _INT(1)])
        return context.get_dummy_value()

    return types.void(array, at), emit


def _move_four(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def typed(_: Any, target: Any, to: Any, source: Any, at: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            there = _vector_pointer(context, builder, signature.args[:2], args[:2], _FOUR)
            here = _vector_pointer(context, builder, signature.args[2:], args[2:], _FOUR)
            builder.store(combine(builder, builder.load(there, align=4), builder.load(here, align=4)), there, align=4)
            return context.get_dummy_value()

        return types.void(target, to, source, at), emit

    return intrinsic(typed)


def _transpose_eight(_: Any, target: Any, to: Any, to_step: Any, source: Any, at: Any, step: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def line(first: int, number: int) -> Any:
            start, stride = (
                context.cast(builder, args[k], signature.args[k], types.intp) for k in (first + 1, first + 2)
            )
            place = builder.add(start, builder.mul(stride, stride.type(number)))
            return _vector_pointer(context, builder, (signature.args[first], types.intp), (args[first], place), _EIGHT)

        lines = [builder.load(line(3, number), align=4) for number in range(8)]
        # Swap the corners of each square of 2 x 2, 4 x 4 and 8 x 8 values.
        for half in (1, 2, 4):
            upper = ir.VectorType(_INT, 8)([lane + 8 - half if lane & half else lane for lane in range(8)])
            lower = ir.VectorType(_INT, 8)([lane + 8 if lane & half else lane + half for lane in range(8)])
            lines = [
                builder.shuffle_vector(lines[k & ~half], lines[k | half], lower if k & half else upper)
                for k in range(8)
            ]
        for number, values in enumerate(lines):
            builder.store(values, line(0, number), align=4)
        return context.get_dummy_value()

    return types.void(target, to, to_step, source, at, step), emit


def _broadcast(_: Any, value: Any) -> Any:
    return _LANES(value), lambda context, builder, _, args: _vector(context, builder, args[0], value)


def _lane_numbers(_: Any) -> Any:
    return _LANES(), lambda *_: _VECTOR([float(lane) for lane in range(WIDTH)])


def _inverse_root(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        root = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), "llvm.sqrt.v16f32")
        return builder.fdiv(_VECTOR([1.0] * WIDTH), builder.call(root, args, fastmath=["fast"]), flags=["fast"])

    return _LANES(value), emit


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    def typed(_: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            return emit(builder, _vector(context, builder, args[0], a), _vector(context, builder, args[1], b))

        return _LANES(a, b), generate

    return intrinsic(typed)


def _define(symbol: Any, apply: Any) -> None:
    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if _LANES in (a, b) else None)


load: Any = intrinsic(_load)
"""`load(array, at)`: the lanes from flat index `at` of a C-contiguous float32 array."""
store: Any = intrinsic(_store)
"""`store(array, at, value)`."""
prefetch: Any = intrinsic(_prefetch)
"""`prefetch(array, at)`: start fetching lanes that will be wanted soon."""
add_four: Any = _move_four(lambda builder, old, new: builder.fadd(old, new))
"""`add_four(target, to, source, at)`: `target[to : to + 4] += source[at : at + 4]` in one step, by flat indices."""
copy_four: Any = _move_four(lambda builder, old, new: new)
"""Likewise, with `=` for `+=`."""
transpose_eight: Any = intrinsic(_transpose_eight)
"""`transpose_eight(target, to, to_step, source, at, step)`: 8 x 8 values, whose lines are so many places apart."""
broadcast: Any = intrinsic(_broadcast)
lane_numbers: Any = intrinsic(_lane_numbers)
"""0, 1, 2 ..."""
inverse_root: Any = intrinsic(_inverse_root)
maximum: Any = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
minimum: Any = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))

_define(operator.add, _binary(lambda builder, a, b: builder.fadd(a, b, flags=_FUSE)))
_define(operator.sub, _binary(lambda builder, a, b: builder.fsub(a, b, flags=_FUSE)))
_define(operator.mul, _binary(lambda builder, a, b: builder.fmul(a, b, flags=_FUSE)))
