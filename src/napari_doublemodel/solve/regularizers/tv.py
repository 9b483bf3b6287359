"""Total variation (TV): R(x) = sum |D x|, where D x is the forward-difference gradient at a pixel."""

from functools import partial

import numpy as np

from napari_doublemodel.solve.gradient_prox import gradient_prox, squared_slope
from napari_doublemodel.solve.regularizers.base import Maps

MAPS = Maps(
    penalty=lambda image: float(np.sqrt(squared_slope(image)).sum(dtype=np.float64)),
    prox=partial(gradient_prox, huber_delta=0.0, bounded=True),
)
