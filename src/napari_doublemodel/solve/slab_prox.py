"""The inner iterations of `gradient_prox` for a slab [y, x, z].

As for a slice, they run as one wavefront along y. The [x, z] sheets are large, so each move of the front is taken a
tile at a time, through all the iterations.

All arrays here are flat. A *ring* buffer has a slot for each sheet in play. A slot has eight *parts* of one sheet each,
with zeros in front and behind: the dual q (x, y, z), its extrapolation p (x, y, z), the given image, and the mask
`inside`. The ring's last slot is all zeros, and stands above the first sheet.
"""

from functools import partial

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.compiled import inlined, kernel
from napari_doublemodel.base.lanes import WIDTH, inverse_root, load, maximum, minimum, store
from napari_doublemodel.base.threads import split

_LEAST_STRIP_ROWS = 96
_TILE_VALUES = 1024
# Where the parts begin within a slot.
_EXTRAPOLATED = 3
_GIVEN = 6
_INSIDE = 7
_PARTS = 8


@kernel
def _copy(out: F32, at: int, source: F32, start: int, count: int) -> None:
    to = np.uint64(at)
    origin = np.uint64(start)
    for j in range(np.uint64(count)):
        out[to + j] = source[origin + j]


@inlined
def _load_sheet(
    ring: F32, slot: int, part: int, given: F32, dual: F32, inside: F32, shape: tuple[int, ...], y: int
) -> None:
    """Fill a slot of the ring with sheet `y`. The extrapolation starts as the dual itself."""
    height, width, depth = shape
    sheet = width * depth
    for k in range(_GIVEN):
        _copy(ring, slot + k * part, dual, (k % 3 * height + y) * sheet, sheet)
    _copy(ring, slot + _GIVEN * part, given, y * sheet, sheet)
    for x in range(width):
        ring[slot + _INSIDE * part + x * depth :][:depth] = inside[y, x]


@inlined
def _dual_steps(sheet: int, depth: int, part: int, step: float) -> F32:
    """Three parts, for x, y and z: the step where a voxel has a next one along that axis, and zero
    at the far border."""
    steps = np.zeros(3 * part, np.float32)
    steps[: sheet - depth] = step
    steps[part : part + sheet] = step
    steps[2 * part : 2 * part + sheet] = step
    steps[2 * part + depth - 1 : 2 * part + sheet : depth] = 0
    return steps


@inlined
def _primal_tile(
    primal: F32,
    at: int,
    ring: F32,
    slots: tuple[int, int, int],
    sizes: tuple[int, int],
    tile: tuple[int, int],
    constants: F32,
) -> None:
    """x = clip(v + w div p), into `primal` from `at`. `slots` are the sheet's, the one above, and p's place in them."""
    own, above, field = slots
    part, depth = sizes
    weight = constants[0]
    lower = constants[1]
    upper = constants[2]
    px = own + field
    py = px + part
    pz = py + part
    for j in range(tile[0], tile[1], WIDTH):
        divergence = load(ring, px + j) - load(ring, px + j - depth) + load(ring, pz + j)
        divergence = divergence - load(ring, pz + j - 1) + load(ring, py + j) - load(ring, above + field + part + j)
        value = minimum(maximum(load(ring, own + _GIVEN * part + j) + divergence * weight, lower), upper)
        store(primal, at + j, value * load(ring, own + _INSIDE * part + j))


@inlined
def _dual_tile(
    ring: F32,
    slot: int,
    primal: F32,
    sheets: tuple[int, int],
    steps: F32,
    sizes: tuple[int, int],
    tile: tuple[int, int],
    constants: F32,
    momentum: float,
) -> None:
    """One projected ascent step on a slot.

    `sheets` are the places in `primal` of its image, and of the next along y.
    """
    here, below = sheets
    part, depth = sizes
    decay = constants[4]
    inverse_dual_radius = constants[5]
    for j in range(tile[0], tile[1], WIDTH):
        value = load(primal, here + j)
        q = slot + j
        p = q + _EXTRAPOLATED * part
        gx = load(ring, p) * decay + (load(primal, here + j + depth) - value) * load(steps, j)
        gy = load(ring, p + part) * decay + (load(primal, below + j) - value) * load(steps, part + j)
        gz = load(ring, p + 2 * part) * decay + (load(primal, here + j + 1) - value) * load(steps, 2 * part + j)
        shrink = inverse_root(maximum((gx * gx + gy * gy + gz * gz) * inverse_dual_radius, 1))
        for k, projected in enumerate((gx * shrink, gy * shrink, gz * shrink)):
            store(ring, p + k * part, projected + (projected - load(ring, q + k * part)) * momentum)
            store(ring, q + k * part, projected)


@kernel
def _strip(
    given: F32,
    dual: F32,
    out: F32,
    dual_out: F32,
    shape: tuple[int, ...],
    inside: F32,
    constants: F32,
    momenta: F32,
    first: int,
    last: int,
) -> None:
    """Sheets `first` to `last` of the result."""
    height, width, depth = shape
    sheet = width * depth
    inner_iterations = momenta.size
    top = max(0, first - inner_iterations - 1)
    bottom = min(height, last + inner_iterations + 1)
    n_slots = inner_iterations + 3
    pad = (depth // WIDTH + 2) * WIDTH
    part = (pad + sheet) // WIDTH * WIDTH + pad | WIDTH  # an odd number of vectors, so that parts share no cache set
    sizes = (part, depth)
    ring = np.zeros((n_slots + 1) * _PARTS * part, np.float32)
    primal = np.zeros((2 * inner_iterations + 2) * part, np.float32)  # the last two sheets of each iteration
    steps = _dual_steps(sheet, depth, part, constants[3])

    for front in range(top, bottom + inner_iterations + 1):
        if front < bottom:
            _load_sheet(ring, front % n_slots * _PARTS * part + pad, part, given, dual, inside, shape, front)
        for start in range(0, sheet, _TILE_VALUES):
            tile = (start, min(sheet, start + _TILE_VALUES))
            for iteration in range(max(0, front - bottom), min(inner_iterations, front - top) + 1):
                y = front - iteration
                own = y % n_slots * _PARTS * part + pad
                above = ((y - 1) % n_slots if y > top else n_slots) * _PARTS * part + pad
                here = (2 * iteration + (y + 1) % 2) * part
                below = (2 * iteration + y % 2) * part if y < bottom else here
                is_last = iteration == inner_iterations  # it makes the result, from the dual itself
                if y < bottom:
                    field = 0 if is_last else _EXTRAPOLATED * part
                    _primal_tile(primal, below, ring, (own, above, field), sizes, tile, constants)
                if y > top and not is_last:
                    _dual_tile(ring, above, primal, (here, below), steps, sizes, tile, constants, momenta[iteration])
        y = front - inner_iterations
        if first <= y < last:
            _copy(out, y * sheet, primal, (2 * inner_iterations + y % 2) * part, sheet)
            for k in range(3):
                _copy(dual_out, (k * height + y) * sheet, ring, (y % n_slots * _PARTS + k) * part + pad, sheet)


def slab_prox(given: F32, dual: F32, inside: F32, constants: F32, momenta: F32, threads: int) -> tuple[F32, F32]:
    """The image [y, x, z] and the dual [axis, y, x, z] after one inner iteration for each of the `momenta`."""
    if threads == 1 or len(given) < 2 * _LEAST_STRIP_ROWS:
        # One strip writes only sheets that it has already read, so it needs no second copy.
        out = given
        dual_out = dual
    else:
        out = np.empty_like(given)
        dual_out = np.empty_like(dual)
    flat = (given.reshape(-1), dual.reshape(-1), out.reshape(-1), dual_out.reshape(-1))
    split(partial(_strip, *flat, given.shape, inside, constants, momenta), len(given), threads, least=_LEAST_STRIP_ROWS)
    return out, dual_out
