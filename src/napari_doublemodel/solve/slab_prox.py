"""The sweeps of `gradient_prox` for a slab [y, x, z].

As for a slice, the sweeps run as one wavefront along y. Its [x, z] planes are large, so each move of
the front is taken a tile at a time, through all the sweeps.
"""

from functools import partial

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.compiled import kernel
from napari_doublemodel.base.lanes import WIDTH, greater, inverse_root, lesser, load, store
from napari_doublemodel.base.threads import split

_LEAST_STRIP_ROWS = 96
_TILE_VALUES = 1024
# The parts of a slot of the ring: six of the dual and its extrapolation, and then these two.
_GIVEN = 6
_INSIDE = 7
_PARTS = 8


@kernel
def _copy(out: F32, at: int, source: F32, start: int, count: int) -> None:
    to = np.uint64(at)
    origin = np.uint64(start)
    for j in range(np.uint64(count)):
        out[to + j] = source[origin + j]


@kernel
def _strip(
    given: F32,
    dual: F32,
    out: F32,
    dual_out: F32,
    shape: tuple[int, ...],
    inside: F32,
    constants: F32,
    pushes: F32,
    first: int,
    last: int,
) -> None:
    """Planes `first` to `last` of the result. All arrays are flat.

    The ring holds, for each plane in play, the dual (x, y, z), its extrapolation, the given image and `inside`.
    Each has zeros in front and behind. Its last slot is all zeros, and stands above the first plane.
    """
    weight, floor, ceiling, step, keep, reach = constants
    height = shape[0]
    depth = shape[2]
    plane = shape[1] * shape[2]
    sweeps = pushes.size
    top = max(0, first - sweeps - 1)
    bottom = min(height, last + sweeps + 1)
    slots = sweeps + 3
    pad = (depth // WIDTH + 2) * WIDTH
    part = (pad + plane) // WIDTH * WIDTH + pad | WIDTH
    ring = np.zeros((slots + 1) * _PARTS * part, np.float32)
    primal = np.zeros((2 * sweeps + 2) * part, np.float32)
    # Where a voxel has a next one along x, along y and along z.
    inner = np.zeros(3 * part, np.float32)
    for j in range(plane):
        inner[j] = step * (j + depth < plane)
        inner[part + j] = step
        inner[2 * part + j] = step * ((j + 1) % depth > 0)
    for front in range(top, bottom + sweeps + 1):
        if front < bottom:
            slot = front % slots * _PARTS * part + pad
            for k in range(_GIVEN):
                _copy(ring, slot + k * part, dual, (k % 3 * height + front) * plane, plane)
            _copy(ring, slot + _GIVEN * part, given, front * plane, plane)
            for column in range(shape[1]):
                ring[slot + _INSIDE * part + column * depth :][:depth] = inside[front, column]
        for tile in range(0, plane, _TILE_VALUES):
            for sweep in range(sweeps + 1):
                row = front - sweep
                if row < top or row > bottom:
                    continue
                own = row % slots * _PARTS * part + pad
                above = ((row - 1) % slots if row > top else slots) * _PARTS * part + pad
                below = (2 * sweep + row % 2) * part
                here = (2 * sweep + (row + 1) % 2) * part
                low = tile
                high = min(plane, tile + _TILE_VALUES)
                if row < bottom:
                    lead = 3 * part * (sweep < sweeps)
                    x = own + lead
                    y = own + lead + part
                    z = own + lead + 2 * part
                    for j in range(low, high, WIDTH):
                        spread = load(ring, x + j) - load(ring, x + j - depth) + load(ring, z + j)
                        spread = (
                            spread - load(ring, z + j - 1) + load(ring, y + j) - load(ring, above + lead + part + j)
                        )
                        value = lesser(greater(load(ring, own + _GIVEN * part + j) + spread * weight, floor), ceiling)
                        store(primal, below + j, value * load(ring, own + _INSIDE * part + j))
                else:
                    below = here
                if row == top or sweep == sweeps:
                    continue
                push = pushes[sweep]
                for j in range(low, high, WIDTH):
                    value = load(primal, here + j)
                    q = above + j
                    p = above + 3 * part + j
                    gx = load(ring, p) * keep + (load(primal, here + j + depth) - value) * load(inner, j)
                    gy = load(ring, p + part) * keep + (load(primal, below + j) - value) * load(inner, part + j)
                    gz = load(ring, p + 2 * part) * keep + (load(primal, here + j + 1) - value) * load(
                        inner, 2 * part + j
                    )
                    shrink = inverse_root(greater((gx * gx + gy * gy + gz * gz) * reach, 1))
                    for k, moved in enumerate((gx * shrink, gy * shrink, gz * shrink)):
                        store(ring, p + k * part, moved + (moved - load(ring, q + k * part)) * push)
                        store(ring, q + k * part, moved)
        row = front - sweeps
        if first <= row < last:
            _copy(out, row * plane, primal, (2 * sweeps + row % 2) * part, plane)
            for k in range(3):
                _copy(dual_out, (k * height + row) * plane, ring, (row % slots * _PARTS + k) * part + pad, plane)


def slab_prox(given: F32, dual: F32, inside: F32, constants: F32, pushes: F32, threads: int) -> tuple[F32, F32]:
    # One strip writes only planes that it has already read, so it needs no second copy.
    alone = threads == 1 or len(given) < 2 * _LEAST_STRIP_ROWS
    out, dual_out = (given, dual) if alone else (np.empty_like(given), np.empty_like(dual))
    flat = given.reshape(-1), dual.reshape(-1), out.reshape(-1), dual_out.reshape(-1)
    split(partial(_strip, *flat, given.shape, inside, constants, pushes), len(given), threads, least=_LEAST_STRIP_ROWS)
    return out, dual_out
