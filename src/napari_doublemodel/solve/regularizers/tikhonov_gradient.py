"""Tikhonov regularization of the gradient: R(x) = sum |D x|²."""

from functools import partial

import numpy as np

from napari_doublemodel.solve.gradient_prox import gradient_prox, squared_slope
from napari_doublemodel.solve.regularizers.base import Maps

MAPS = Maps(
    penalty=lambda image: float(squared_slope(image).sum(dtype=np.float64)),
    prox=partial(gradient_prox, huber_delta=0.5, bounded=False),
)
