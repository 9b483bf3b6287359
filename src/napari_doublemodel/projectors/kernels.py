"""The compiled core of the numba projector, in portable LLVM vectors.

A *plane* holds four images pixel by pixel, [row, column, lane], with a border of zeros. Every ray
is steep, so in each row it touches at most two neighbouring pixels: eight adjacent floats, which
is one vector. Rows go in bands that stay in cache, and both directions use the same weights, so
the transpose is exact. Numba keys its cache on this file alone: the intrinsics must stay in it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from napari_doublemodel.base.arrays import F32, F64, Array, kernel

LANES = 4
BAND_ROWS = 32
_BLOCK_RAYS = 16

_FLOAT, _INT, _INDEX = ir.FloatType(), ir.IntType(32), ir.IntType(64)
_FUSE = ("contract",)


class _Vectors:
    """Vector operations on flat arrays, which honour NUMBA_BOUNDSCHECK."""

    def __init__(self, context: Any, builder: Any, signature: Any, args: Any) -> None:
        self.context, self.ir = context, builder
        self.args = [
            context.make_array(kind)(context, builder, value) if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, args, strict=True)
        ]

    def _pointer(self, array: Any, at: Any, skip: int, count: int) -> Any:
        at = self.ir.add(at, _INDEX(skip))
        if self.context.enable_boundscheck:
            for index in (at, self.ir.add(at, _INDEX(count - 1))):
                cgutils.do_boundscheck(self.context, self.ir, index, array.nitems)
        item = array.data.type.pointee
        kind = item if count == 1 else ir.VectorType(item, count)
        return self.ir.bitcast(self.ir.gep(array.data, [at], inbounds=True), kind.as_pointer())

    def load(self, array: Any, at: Any, count: int, skip: int = 0) -> Any:
        return self.ir.load(self._pointer(array, at, skip, count), align=4)

    def store(self, value: Any, array: Any, at: Any) -> None:
        self.ir.store(value, self._pointer(array, at, 0, value.type.count), align=4)

    def pick(self, a: Any, b: Any, lanes: range) -> Any:
        return self.ir.shuffle_vector(a, b, ir.VectorType(_INT, len(lanes))(list(lanes)))

    def splat(self, value: Any, count: int) -> Any:
        one = self.ir.insert_element(ir.VectorType(value.type, 1)(ir.Undefined), value, _INT(0))
        return self.ir.shuffle_vector(one, one, ir.VectorType(_INT, count)([0] * count))

    def extreme(self, order: str, a: Any, b: Any) -> Any:
        return self.ir.select(self.ir.fcmp_ordered(order, a, b), a, b)

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        return self.ir.fadd(self.ir.fmul(a, b, flags=_FUSE), c, flags=_FUSE)

    def crossing(self, cells: Any, shares: Any, at: Any, row: int) -> tuple[Any, Any]:
        """Where a traced ray's pair of pixels is in one row, and the second pixel's share."""
        cell = self.ir.zext(self.load(cells, at, 1, row), _INDEX)
        return cell, self.splat(self.load(shares, at, 1, row), 2 * LANES)


def _emitter(emit: Callable[..., None]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vectors = _Vectors(context, builder, signature, args)
        emit(vectors, *vectors.args)
        return context.get_dummy_value()

    return generate


@_emitter
def _emit_trace(v: _Vectors, cells: Any, shares: Any, at: Any, ray: Any, size: Any, width: Any) -> None:
    left, slope, inverse = (v.splat(x, BAND_ROWS) for x in cgutils.unpack_tuple(v.ir, ray))
    floats, ints = ir.VectorType(_FLOAT, BAND_ROWS), ir.VectorType(_INT, BAND_ROWS)
    zero, one = floats([0.0] * BAND_ROWS), floats([1.0] * BAND_ROWS)
    edge = v.splat(v.ir.sitofp(v.ir.add(size, _INDEX(1)), _FLOAT), BAND_ROWS)
    position = v.multiply_add(slope, floats([float(row) for row in range(BAND_ROWS)]), left)
    position = v.extreme("<", v.extreme(">", position, zero), edge)
    column = v.ir.fptosi(position, ints)
    beyond = v.ir.fsub(v.ir.fsub(position, v.ir.sitofp(column, floats)), one)
    v.store(v.extreme(">", v.multiply_add(beyond, inverse, one), zero), shares, at)
    rows = v.ir.mul(ints(list(range(BAND_ROWS))), v.splat(v.ir.trunc(width, _INT), BAND_ROWS))
    v.store(v.ir.mul(v.ir.add(rows, column), ints([LANES] * BAND_ROWS)), cells, at)


@_emitter
def _emit_gather(v: _Vectors, band: Any, cells: Any, shares: Any, at: Any, sums: Any, ray: Any) -> None:
    # Four running sums of each kind hide the latency of the additions.
    zero = ir.VectorType(_FLOAT, 2 * LANES)([-0.0] * 2 * LANES)
    plain, shared = [zero] * 4, [zero] * 4
    for row in range(BAND_ROWS):
        cell, share = v.crossing(cells, shares, at, row)
        pair = v.load(band, cell, 2 * LANES)
        plain[row % 4] = v.ir.fadd(plain[row % 4], pair)
        shared[row % 4] = v.multiply_add(share, pair, shared[row % 4])
    whole, moved = (v.ir.fadd(v.ir.fadd(a, b), v.ir.fadd(c, d)) for a, b, c, d in (plain, shared))
    first = v.pick(v.ir.fsub(whole, moved), zero, range(LANES))
    second = v.pick(moved, zero, range(LANES, 2 * LANES))
    v.store(v.ir.fadd(v.load(sums, ray, LANES), v.ir.fadd(first, second)), sums, ray)


@_emitter
def _emit_scatter(v: _Vectors, band: Any, cells: Any, shares: Any, at: Any, sums: Any, ray: Any) -> None:
    value = v.load(sums, ray, LANES)
    zero = value.type([0.0] * LANES)
    first = v.pick(value, zero, range(2 * LANES))
    moved = v.pick(v.ir.fsub(zero, value), value, range(2 * LANES))
    for row in range(BAND_ROWS):
        cell, share = v.crossing(cells, shares, at, row)
        v.store(v.ir.fadd(v.load(band, cell, 2 * LANES), v.multiply_add(share, moved, first)), band, cell)


def _typed(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b, c, d, e, f: (types.void(a, b, c, d, e, f), emit))


_trace, _gather, _scatter = _typed(_emit_trace), _typed(_emit_gather), _typed(_emit_scatter)


@kernel
def sweep(
    plane: F32, size: int, rays: F64, sums: F32, bands: tuple[int, int], span: tuple[int, int], back: bool
) -> None:
    """Add the plane's line sums to `sums` or, going back, `sums` to the plane.

    `plane` is [band, flat]. Each ray is (its left end in row 0, columns per row, 1 / |that|).
    """
    width = plane.shape[1] // (BAND_ROWS * LANES)
    cells = np.empty(_BLOCK_RAYS * BAND_ROWS, np.int32)
    shares = np.empty(_BLOCK_RAYS * BAND_ROWS, np.float32)
    hits = np.empty(_BLOCK_RAYS, np.int64)
    for index in range(bands[0], bands[1]):
        band = plane[index]
        for block in range(span[0], span[1], _BLOCK_RAYS):
            count = 0
            for ray in range(block, min(block + _BLOCK_RAYS, span[1])):
                slope = rays[ray, 1]
                top = rays[ray, 0] + slope * (index * BAND_ROWS)
                bottom = top + slope * (BAND_ROWS - 1)
                if max(top, bottom) > 0 and min(top, bottom) < size + 1:
                    line = (np.float32(top), np.float32(slope), np.float32(rays[ray, 2]))
                    _trace(cells, shares, count * BAND_ROWS, line, size, width)
                    hits[count] = ray * LANES
                    count += 1
            if back:
                for k in range(count):
                    _scatter(band, cells, shares, k * BAND_ROWS, sums, hits[k])
            else:
                for k in range(count):
                    _gather(band, cells, shares, k * BAND_ROWS, sums, hits[k])


@kernel
def pack_turns(image: F32, plane: F32, first: int, last: int) -> None:
    """Fill some rows of the plane, lane k with the image turned clockwise k quarters."""
    end = image.shape[0] - 1
    for row in range(first, last):
        for column in range(end + 1):
            plane[row, column + 1, 0] = image[row, column]
            plane[row, column + 1, 1] = image[end - column, row]
            plane[row, column + 1, 2] = image[end - row, end - column]
            plane[row, column + 1, 3] = image[column, end - row]


@kernel
def unpack_turns(plane: F32, image: F32, first: int, last: int) -> None:
    """The transpose of `pack_turns`, for some rows of the image."""
    end = image.shape[0] - 1
    for row in range(first, last):
        for column in range(end + 1):
            image[row, column] = (
                plane[row, column + 1, 0]
                + plane[column, end - row + 1, 1]
                + plane[end - row, end - column + 1, 2]
                + plane[end - column, row + 1, 3]
            )


@kernel
def add_at(sums: F32, slots: Array, values: F32) -> None:
    for k in range(slots.size):
        sums[slots[k]] += values[k]
