"""Tikhonov on the gradient: the sum of squared differences."""

from functools import partial

import numpy as np

from napari_doublemodel.solve.gradient_prox import gradient_prox, squared_slope
from napari_doublemodel.solve.regularizers.base import Regularizer

TIKHONOV_GRADIENT = Regularizer(
    degree=2,
    derivatives=2,
    penalty=lambda image: float(squared_slope(image).sum(dtype=np.float64)),
    prox=partial(gradient_prox, softness=0.5, bounded=False),
    step=lambda alpha: 0.08 * alpha**-0.33,
    start=lambda noise: 2 * noise,
    ceiling=lambda size: size**2 / 50,
    caution=lambda sparsity: 1.2 * sparsity - 0.7,
)
