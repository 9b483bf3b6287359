"""The proximal map of a penalty on the image's gradient, by fast gradient projection (FGP) on its dual.

For the image v, the weight w and the forward differences D, each inner iteration k is

    x = clip(v + w div p)
    q' = project(p + step (D x - delta p))      onto the unit disc at each pixel, where the dual is bounded
    p = q' + k / (k + 3) (q' - q),   q = q'

q is the dual, and p is its extrapolation with the momentum of FISTA. With delta = 0 the penalty is TV.
`plain.gradient_prox` is the same in NumPy.

Source: Beck and Teboulle, "Fast gradient-based algorithms for constrained total variation image denoising and
deblurring problems", doi:10.1109/TIP.2009.2028250.
"""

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
    """One row of x = clip(v + w div p). `above` is the y part of p in the row before."""
    weight = constants[0]
    lower = constants[1]
    upper = constants[2]
    out[0] = inside[0] * min(upper, max(lower, given[0] + weight * (px[0] + py[0] - above[0])))
    for j in range(out.size - 1):
        value = given[j + 1] + weight * (px[j + 1] - px[j] + py[j + 1] - above[j + 1])
        out[j + 1] = inside[j + 1] * min(upper, max(lower, value))


@kernel
def _dual_row(
    rows: F32,
    here: F32,
    below: F32,
    step: np.float32,
    decay: np.float32,
    inverse_dual_radius: np.float32,
    momentum: np.float32,
) -> None:
    """One ascent step on a row; `rows` holds the dual (x, y) and its extrapolation (x, y)."""
    qx = rows[0]
    qy = rows[1]
    px = rows[2]
    py = rows[3]
    for j in range(qx.size):
        x = decay * px[j] + step * (here[j + 1] - here[j])
        y = decay * py[j] + step * (below[j] - here[j])
        shrink = _ONE / np.sqrt(max(_ONE, inverse_dual_radius * (x * x + y * y)))
        x = x * shrink
        y = y * shrink
        px[j] = x + momentum * (x - qx[j])
        py[j] = y + momentum * (y - qy[j])
        qx[j] = x
        qy[j] = y


@kernel
def _copy(out: F32, row: F32) -> None:
    for j in range(out.size):
        out[j] = row[j]


@kernel
def _strip(
    given: F32, dual: F32, out: F32, dual_out: F32, inside: F32, constants: F32, momenta: F32, first: int, last: int
) -> None:
    """Rows `first` to `last` of the result.

    All the inner iterations run as one wavefront, each a row behind the one before, so the rows in play stay in cache.
    A change travels one row in each, so a margin of that many rows makes strips independent.
    """
    step = constants[3]
    decay = constants[4]
    inverse_dual_radius = constants[5]
    size = given.shape[1]
    inner_iterations = momenta.size
    top = max(0, first - inner_iterations - 1)
    bottom = min(given.shape[0], last + inner_iterations + 1)
    slots = inner_iterations + 3
    ring = np.zeros((slots + 1, 4, size), np.float32)
    primal = np.zeros((inner_iterations, 2, size + 1), np.float32)
    for front in range(top, bottom + inner_iterations + 1):
        if front < bottom:
            for part in range(4):
                _copy(ring[front % slots, part], dual[part % 2, front])
        for iteration in range(inner_iterations + 1):
            row = front - iteration
            if row < top or row > bottom:
                continue
            rows = ring[row % slots]
            above = ring[(row - 1) % slots if row > top else slots]
            if iteration == inner_iterations:
                if first <= row < last:
                    _primal_row(out[row], given[row], rows[0], rows[1], above[1], inside[row], constants)
                    _copy(dual_out[0, row], rows[0])
                    _copy(dual_out[1, row], rows[1])
                continue
            below = primal[iteration, row % 2]
            here = primal[iteration, (row + 1) % 2]
            if row < bottom:
                _primal_row(below[:size], given[row], rows[2], rows[3], above[3], inside[row], constants)
                below[size] = below[size - 1]
            else:
                below = here
            if row > top:
                _dual_row(above, here, below, step, decay, inverse_dual_radius, momenta[iteration])


def gradient_prox(
    given: F32,
    weight: float,
    dual: F32,
    bounds: Bounds,
    inner_iterations: int,
    threads: int,
    *,
    huber_delta: float,
    bounded: bool,
) -> tuple[F32, F32]:
    """Approach argmin of |x - given|² / 2 + weight * sum h(D x) within the bounds, from `dual`.

    h is the conjugate of huber_delta |q|² / 2, with |q| <= 1 if `bounded`. That makes TV, Huber's function or a square.
    `given` is [y, x] or [y, x, z], and `dual` has one such array for each of x, y and z. Returns the image and the
    new dual, and may overwrite the old ones.
    """
    step = 1 / (4 * given.ndim * weight + huber_delta)
    decay = 1 - step * huber_delta
    inverse_dual_radius = 1.0 if bounded else 0.0
    constants = np.array([weight, bounds.lower, bounds.upper, step, decay, inverse_dual_radius], np.float32)
    momenta = (np.arange(inner_iterations) / (np.arange(inner_iterations) + 3)).astype(np.float32)
    if given.ndim == 3:
        return slab_prox(given, dual, bounds.inside, constants, momenta, threads)
    out = np.empty_like(given)
    dual_out = np.empty_like(dual)
    split(partial(_strip, given, dual, out, dual_out, bounds.inside, constants, momenta), len(given), threads, least=64)
    return out, dual_out
