"""Total variation (TV): R(x) = sum |D x|, where D x is the forward-difference gradient at a pixel."""

from functools import partial

import numpy as np

from napari_doublemodel.solve.gradient_prox import gradient_prox, squared_slope
from napari_doublemodel.solve.regularizers.base import Regularizer

TV = Regularizer(
    degree=1,
    derivatives=1,
    penalty=lambda image: float(np.sqrt(squared_slope(image)).sum(dtype=np.float64)),
    prox=partial(gradient_prox, huber_delta=0.0, bounded=True),
    step_size=lambda alpha: 0.08 * alpha**-0.3,
    first_alpha=lambda noise: 0.55 * noise,
    largest_alpha=lambda size: size / 5,
    bias_correction=lambda sparsity: 0.8 * sparsity - 0.5,
)
