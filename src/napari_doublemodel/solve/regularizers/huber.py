"""TV smoothed by Huber's function: R(x) = sum of g² / (2 delta) for slopes g = |D x| below delta, and g - delta / 2
above.

It is quadratic for gentle slopes, so that they do not turn into stairs.
"""

from functools import partial

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.solve.gradient_prox import gradient_prox, squared_slope
from napari_doublemodel.solve.regularizers.base import Maps

HUBER_DELTA = 0.01
"""The step between pixels, as a share of the typical attenuation, at which the square turns linear."""


def huber_tv(image: Array, delta: float = HUBER_DELTA) -> float:
    """R(x)."""
    slope = np.sqrt(squared_slope(image))
    return float(np.where(slope < delta, slope**2 / (2 * delta), slope - delta / 2).sum(dtype=np.float64))


MAPS = Maps(huber_tv, partial(gradient_prox, huber_delta=HUBER_DELTA, bounded=True))
