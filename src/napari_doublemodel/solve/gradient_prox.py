"""The proximal map of any penalty on the image gradient, by fast gradient projection on its dual."""

from functools import partial

import numpy as np

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.compiled import kernel
from napari_doublemodel.base.threads import split
from napari_doublemodel.solve.bounds import Bounds
from napari_doublemodel.solve.slab_prox import slab_prox

_ONE = np.float32(1)


def squared_slope(image: Array) -> Array:
    """The sum over the axes of squared forward differences, which are zero at the far border."""
    total = np.zeros(image.shape, np.result_type(image, np.float32))
    for axis in range(image.ndim):
        total[(slice(None),) * axis + (slice(-1),)] += np.square(np.diff(image, axis=axis))
    return total


@kernel
def _primal_row(out: F32, given: F32, px: F32, py: F32, above: F32, inside: F32, constants: F32) -> None:
    weight = constants[0]
    floor = constants[1]
    ceiling = constants[2]
    out[0] = inside[0] * min(ceiling, max(floor, given[0] + weight * (px[0] + py[0] - above[0])))
    for j in range(out.size - 1):
        value = given[j + 1] + weight * (px[j + 1] - px[j] + py[j + 1] - above[j + 1])
        out[j + 1] = inside[j + 1] * min(ceiling, max(floor, value))


@kernel
def _dual_row(
    rows: F32, here: F32, below: F32, step: np.float32, keep: np.float32, reach: np.float32, push: np.float32
) -> None:
    """One ascent step on a row; `rows` holds the dual (x, y) and its extrapolation (x, y)."""
    qx = rows[0]
    qy = rows[1]
    px = rows[2]
    py = rows[3]
    for j in range(qx.size):
        x = keep * px[j] + step * (here[j + 1] - here[j])
        y = keep * py[j] + step * (below[j] - here[j])
        shrink = _ONE / np.sqrt(max(_ONE, reach * (x * x + y * y)))
        x = x * shrink
        y = y * shrink
        px[j] = x + push * (x - qx[j])
        py[j] = y + push * (y - qy[j])
        qx[j] = x
        qy[j] = y


@kernel
def _copy(out: F32, row: F32) -> None:
    for j in range(out.size):
        out[j] = row[j]


@kernel
def _strip(
    given: F32, dual: F32, out: F32, dual_out: F32, inside: F32, constants: F32, pushes: F32, first: int, last: int
) -> None:
    """Rows `first` to `last` of the result.

    All sweeps run as one wavefront, each a row behind the one before, so the rows in play stay in
    cache. News travels one row a sweep, so a margin of that many rows makes strips independent.
    """
    step = constants[3]
    keep = constants[4]
    reach = constants[5]
    size = given.shape[1]
    sweeps = pushes.size
    top = max(0, first - sweeps - 1)
    bottom = min(given.shape[0], last + sweeps + 1)
    slots = sweeps + 3
    ring = np.zeros((slots + 1, 4, size), np.float32)
    primal = np.zeros((sweeps, 2, size + 1), np.float32)
    for front in range(top, bottom + sweeps + 1):
        if front < bottom:
            for part in range(4):
                _copy(ring[front % slots, part], dual[part % 2, front])
        for sweep in range(sweeps + 1):
            row = front - sweep
            if row < top or row > bottom:
                continue
            rows = ring[row % slots]
            above = ring[(row - 1) % slots if row > top else slots]
            if sweep == sweeps:
                if first <= row < last:
                    _primal_row(out[row], given[row], rows[0], rows[1], above[1], inside[row], constants)
                    _copy(dual_out[0, row], rows[0])
                    _copy(dual_out[1, row], rows[1])
                continue
            below = primal[sweep, row % 2]
            here = primal[sweep, (row + 1) % 2]
            if row < bottom:
                _primal_row(below[:size], given[row], rows[2], rows[3], above[3], inside[row], constants)
                below[size] = below[size - 1]
            else:
                below = here
            if row > top:
                _dual_row(above, here, below, step, keep, reach, pushes[sweep])


def gradient_prox(
    given: F32,
    weight: float,
    dual: F32,
    bounds: Bounds,
    sweeps: int,
    threads: int,
    *,
    softness: float,
    bounded: bool,
) -> tuple[F32, F32]:
    """Approach argmin of |x - given|^2 / 2 + weight * sum h(grad x) within the bounds, from `dual`.

    h is the conjugate of softness * |q|^2 / 2, with |q| <= 1 if `bounded`: that makes TV, Huber's
    function or a square. Returns the image and the new dual, and may overwrite the old ones.
    """
    rate = 1 / (4 * given.ndim * weight + softness)
    constants = np.array([weight, bounds.floor, bounds.ceiling, rate, 1 - rate * softness, bounded], np.float32)
    pushes = (np.arange(sweeps) / (np.arange(sweeps) + 3)).astype(np.float32)
    if given.ndim == 3:
        return slab_prox(given, dual, bounds.inside, constants, pushes, threads)
    out = np.empty_like(given)
    dual_out = np.empty_like(dual)
    split(partial(_strip, given, dual, out, dual_out, bounds.inside, constants, pushes), len(given), threads, least=64)
    return out, dual_out
