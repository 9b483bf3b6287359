"""Tikhonov regularization of the gradient: R(x) = sum |D x|²."""

from functools import partial

import numpy as np

from napari_doublemodel.solve.gradient_prox import gradient_prox, squared_slope
from napari_doublemodel.solve.regularizers.base import Regularizer

TIKHONOV_GRADIENT = Regularizer(
    degree=2,
    derivatives=2,
    penalty=lambda image: float(squared_slope(image).sum(dtype=np.float64)),
    prox=partial(gradient_prox, huber_delta=0.5, bounded=False),
    step_size=lambda alpha: 0.08 * alpha**-0.33,
    first_alpha=lambda noise: 2 * noise,
    largest_alpha=lambda size: size**2 / 50,
    bias_correction=lambda sparsity: 1.2 * sparsity - 0.7,
)
