"""The compiled core of the numba projector, in portable LLVM vectors.

A *bundle* holds four images pixel by pixel, [column, row, lane], and every ray is steep. Within one column a ray's sum
is the difference of the column's running sum at two heights. So the whole ray takes one value for each edge between
columns that it crosses, and those are fewer than half the rows. That value lies between two neighbours in the *steps*,
the running sums of the differences across each edge: eight adjacent floats, which is one vector. Edges go in strips
that stay in cache, and both directions use the same weights, so the transpose is exact.

`plain.project_slice` gives the same sums in NumPy.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from napari_doublemodel.base.arrays import F32, F64, Array
from napari_doublemodel.base.compiled import kernel

LANES = 4
STRIP_EDGES = 32
_BLOCK_RAYS = 16

_FLOAT = ir.FloatType()
_INT = ir.IntType(32)
_INDEX = ir.IntType(64)
_FUSE = ("contract",)


class _Vectors:
    """Vector operations on flat arrays, which honour NUMBA_BOUNDSCHECK."""

    def __init__(self, context: Any, builder: Any, signature: Any, args: Any) -> None:
        self.context = context
        self.ir = builder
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

    def crossing(self, cells: Any, shares: Any, at: Any, edge: int) -> tuple[Any, Any]:
        """Where a traced ray's pair of steps is on one edge, and the second one's share."""
        cell = self.ir.zext(self.load(cells, at, 1, edge), _INDEX)
        return cell, self.splat(self.load(shares, at, 1, edge), 2 * LANES)


def _emitter(emit: Callable[..., None]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vectors = _Vectors(context, builder, signature, args)
        emit(vectors, *vectors.args)
        return context.get_dummy_value()

    return generate


@_emitter
def _emit_trace(v: _Vectors, cells: Any, shares: Any, at: Any, ray: Any, size: Any, width: Any) -> None:
    first, rise = (v.splat(x, STRIP_EDGES) for x in cgutils.unpack_tuple(v.ir, ray))
    floats = ir.VectorType(_FLOAT, STRIP_EDGES)
    ints = ir.VectorType(_INT, STRIP_EDGES)
    zero = floats([0.0] * STRIP_EDGES)
    bottom = v.splat(v.ir.sitofp(size, _FLOAT), STRIP_EDGES)
    position = v.multiply_add(rise, floats([float(edge) for edge in range(STRIP_EDGES)]), first)
    position = v.extreme("<", v.extreme(">", position, zero), bottom)
    row = v.ir.fptosi(position, ints)
    v.store(v.ir.fsub(position, v.ir.sitofp(row, floats)), shares, at)
    edges = v.ir.mul(ints(list(range(STRIP_EDGES))), v.splat(v.ir.trunc(width, _INT), STRIP_EDGES))
    v.store(v.ir.mul(v.ir.add(edges, row), ints([LANES] * STRIP_EDGES)), cells, at)


@_emitter
def _emit_gather(v: _Vectors, strip: Any, cells: Any, shares: Any, at: Any, sums: Any, ray: Any) -> None:
    # Four running sums of each kind hide the latency of the additions.
    zero = ir.VectorType(_FLOAT, 2 * LANES)([-0.0] * 2 * LANES)
    plain = [zero] * 4
    shared = [zero] * 4
    for edge in range(STRIP_EDGES):
        cell, share = v.crossing(cells, shares, at, edge)
        pair = v.load(strip, cell, 2 * LANES)
        plain[edge % 4] = v.ir.fadd(plain[edge % 4], pair)
        shared[edge % 4] = v.multiply_add(share, pair, shared[edge % 4])
    whole, moved = (v.ir.fadd(v.ir.fadd(a, b), v.ir.fadd(c, d)) for a, b, c, d in (plain, shared))
    first = v.pick(v.ir.fsub(whole, moved), zero, range(LANES))
    second = v.pick(moved, zero, range(LANES, 2 * LANES))
    v.store(v.ir.fadd(v.load(sums, ray, LANES), v.ir.fadd(first, second)), sums, ray)


@_emitter
def _emit_scatter(v: _Vectors, strip: Any, cells: Any, shares: Any, at: Any, sums: Any, ray: Any) -> None:
    value = v.load(sums, ray, LANES)
    zero = value.type([0.0] * LANES)
    first = v.pick(value, zero, range(2 * LANES))
    moved = v.pick(v.ir.fsub(zero, value), value, range(2 * LANES))
    for edge in range(STRIP_EDGES):
        cell, share = v.crossing(cells, shares, at, edge)
        v.store(v.ir.fadd(v.load(strip, cell, 2 * LANES), v.multiply_add(share, moved, first)), strip, cell)


def _typed(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b, c, d, e, f: (types.void(a, b, c, d, e, f), emit))


_trace = _typed(_emit_trace)
_gather = _typed(_emit_gather)
_scatter = _typed(_emit_scatter)


@kernel
def sweep(
    steps: F32,
    size: int,
    rays: F64,
    strip_range: Array,
    sums: F32,
    strips: tuple[int, int],
    span: tuple[int, int],
    back: bool,
) -> None:
    """Add the steps that each ray crosses to `sums` or, going back, `sums` to the steps.

    `steps` is [strip, flat]. Each ray is (its height on edge 0, rows per edge), and its `strip_range` is a range of
    strips.
    """
    width = steps.shape[1] // (STRIP_EDGES * LANES)
    cells = np.empty(_BLOCK_RAYS * STRIP_EDGES, np.int32)
    shares = np.empty(_BLOCK_RAYS * STRIP_EDGES, np.float32)
    hits = np.empty(_BLOCK_RAYS, np.int64)
    for index in range(strips[0], strips[1]):
        strip = steps[index]
        count = 0
        for ray in range(span[0], span[1]):
            if strip_range[ray, 0] <= index < strip_range[ray, 1]:
                line = (np.float32(rays[ray, 0] + rays[ray, 1] * (index * STRIP_EDGES)), np.float32(rays[ray, 1]))
                _trace(cells, shares, count * STRIP_EDGES, line, size, width)
                hits[count] = ray * LANES
                count += 1
            if count == _BLOCK_RAYS or ray == span[1] - 1:
                if back:
                    for k in range(count):
                        _scatter(strip, cells, shares, k * STRIP_EDGES, sums, hits[k])
                else:
                    for k in range(count):
                        _gather(strip, cells, shares, k * STRIP_EDGES, sums, hits[k])
                count = 0


@kernel
def run_down(bundle: F32, steps: F32, totals: F64, first: int, last: int) -> None:
    """Fill the steps of some edges, and the total of the column before each. Column 0 and the last are empty."""
    for edge in range(first, last):
        left = bundle[edge].ravel()
        right = bundle[edge + 1].ravel()
        line = steps[edge].ravel()
        # The running sums of the four lanes: a to d in the left column, and e to h in the right. Scalars stay in
        # registers.
        a = b = c = d = e = f = g = h = np.float32(0)
        line[:LANES] = 0
        for at in range(np.uint64(0), np.uint64(left.size), np.uint64(LANES)):
            a, b, c, d = a + left[at], b + left[at + 1], c + left[at + 2], d + left[at + 3]
            e, f, g, h = e + right[at], f + right[at + 1], g + right[at + 2], h + right[at + 3]
            line[at + 4], line[at + 5], line[at + 6], line[at + 7] = a - e, b - f, c - g, d - h
        totals[edge, 0], totals[edge, 1], totals[edge, 2], totals[edge, 3] = a, b, c, d


@kernel
def run_up(bundle: F32, steps: F32, totals: F64, first: int, last: int) -> None:
    """The transpose of `run_down`, for some columns."""
    for column in range(first + 1, last + 1):
        before = steps[column - 1].ravel()
        after = steps[column].ravel()
        line = bundle[column].ravel()
        a, b, c, d = totals[column, 0], totals[column, 1], totals[column, 2], totals[column, 3]
        for row in range(bundle.shape[1] - 1, -1, -1):
            at = np.uint64(LANES * row)
            a, b = a + (after[at + 4] - before[at + 4]), b + (after[at + 5] - before[at + 5])
            c, d = c + (after[at + 6] - before[at + 6]), d + (after[at + 7] - before[at + 7])
            line[at], line[at + 1], line[at + 2], line[at + 3] = a, b, c, d


@kernel
def close_rays(sums: F32, totals: F64, rays: F64, ends: Array, back: bool) -> None:
    """Give each sum its ray's direction, and the total of the column that stands for all edges below the grid."""
    for ray in range(len(rays)):
        sign = np.float32(np.sign(rays[ray, 1]))
        total = totals[ends[ray]]
        for lane in range(LANES):
            if back:
                total[lane] += sums[ray * LANES + lane]
                sums[ray * LANES + lane] *= sign
            else:
                sums[ray * LANES + lane] = sign * sums[ray * LANES + lane] + total[lane]


@kernel
def move_turns(image: F32, bundle: F32, back: bool, first: int, last: int) -> None:
    """Fill some columns of the bundle, lane k with the image turned clockwise k quarters. Going back, fill some rows of
    the image with the transpose."""
    end = image.shape[0] - 1
    for i in range(first, last):
        for j in range(end + 1):
            if back:
                image[i, j] = (
                    bundle[j + 1, i, 0]
                    + bundle[end - i + 1, j, 1]
                    + bundle[end - j + 1, end - i, 2]
                    + bundle[i + 1, end - j, 3]
                )
            else:
                bundle[i + 1, j, 0], bundle[i + 1, j, 1] = image[j, i], image[end - i, j]
                bundle[i + 1, j, 2], bundle[i + 1, j, 3] = image[end - j, end - i], image[i, end - j]


@kernel
def move_pair(one: F32, other: F32, steep_bundle: F32, turned_bundle: F32, back: bool, first: int, last: int) -> None:
    """Like `move_turns` for two images, each turned 0 and 1 quarters in one bundle, and 1 and 2 in the other."""
    end = one.shape[0] - 1
    for i in range(first, last):
        for lane, image in ((0, one), (2, other)):
            for j in range(end + 1):
                if back:
                    image[i, j] = (
                        steep_bundle[j + 1, i, lane]
                        + steep_bundle[end - i + 1, j, lane + 1]
                        + turned_bundle[end - i + 1, j, lane]
                        + turned_bundle[end - j + 1, end - i, lane + 1]
                    )
                else:
                    steep_bundle[i + 1, j, lane] = image[j, i]
                    steep_bundle[i + 1, j, lane + 1] = turned_bundle[i + 1, j, lane] = image[end - i, j]
                    turned_bundle[i + 1, j, lane + 1] = image[end - j, end - i]


@kernel
def add_at(sums: F32, slots: Array, values: F32) -> None:
    """`np.add.at(sums, slots, values)`, many times faster."""
    for k in range(slots.size):
        sums[slots[k]] += values[k]
