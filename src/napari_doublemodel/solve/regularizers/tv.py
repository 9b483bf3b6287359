"""Total variation: the sum of gradient magnitudes."""

from functools import partial

import numpy as np

from napari_doublemodel.solve.gradient_prox import gradient_prox, squared_slope
from napari_doublemodel.solve.regularizers.base import Regularizer

TV = Regularizer(
    degree=1,
    derivatives=1,
    penalty=lambda image: float(np.sqrt(squared_slope(image)).sum(dtype=np.float64)),
    prox=partial(gradient_prox, softness=0.0, bounded=True),
    step=lambda alpha: 0.08 * alpha**-0.3,
    start=lambda noise: 0.55 * noise,
    ceiling=lambda size: size / 5,
    caution=lambda sparsity: 0.8 * sparsity - 0.5,
)
