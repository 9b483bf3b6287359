"""One material and air. x is the share of a pixel that is material, so 0 <= x <= 1, and

    R(x) = Huber TV(x) + w sum x (1 - x).

The second term is a double well: it costs nothing for air or for material, and most for a pixel that is half full. R is
then the Ginzburg-Landau energy, which measures the length of the edges.

R has many minima, and `solve.shape` looks for a good one, x0. The solver then replaces the well with its tangent at x0,
which is w sum (1 - 2 x0) x. That problem is convex, so each alpha has one image, whichever alphas were tried before.
"""

from functools import partial

import numpy as np

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.solve.bounds import Bounds
from napari_doublemodel.solve.gradient_prox import gradient_prox
from napari_doublemodel.solve.regularizers.base import Maps
from napari_doublemodel.solve.regularizers.huber import huber_tv

HUBER_DELTA = 0.2
"""Steps between pixels below this share of the material cost their square, which keeps the edges soft."""
WELL = 0.5
"""w, for the solver."""
# The well is concave. In a very long step it is made shallower, so that the proximal map keeps one answer.
_MOST_CONCAVITY = 0.8

_huber_prox = partial(gradient_prox, huber_delta=HUBER_DELTA, bounded=True)


def penalty(image: Array, well: float = WELL) -> float:
    """R(x)."""
    return huber_tv(image, HUBER_DELTA) + well * float((image * (1 - image)).sum(dtype=np.float64))


def slope_of_well(shape: F32) -> F32:
    """w (1 - 2 x0)."""
    return np.asarray(WELL * (1 - 2 * shape), np.float32)


def prox_with_well(given: F32, weight: float, dual: F32, bounds: Bounds, well: float) -> tuple[F32, F32]:
    """One step toward R's own proximal map. The well is a square, and joins |x - v|² / 2. With k = 2 weight w,

    argmin |x - (v - k / 2) / (1 - k)|² / 2 + weight / (1 - k) Huber TV(x).
    """
    concavity = min(2 * weight * well, _MOST_CONCAVITY)
    pushed = (given - np.float32(concavity / 2)) / np.float32(1 - concavity)
    return _huber_prox(pushed, weight / (1 - concavity), dual, bounds, 1, 1)


MAPS = Maps(penalty, _huber_prox)
