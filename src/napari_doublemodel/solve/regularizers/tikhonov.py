"""Tikhonov regularization: R(x) = sum x²."""

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.solve.bounds import Bounds
from napari_doublemodel.solve.regularizers.base import Regularizer


def _prox(given: F32, weight: float, dual: F32, bounds: Bounds, inner_iterations: int, threads: int) -> tuple[F32, F32]:
    return bounds.apply(given / (1 + 2 * weight)), dual


TIKHONOV = Regularizer(
    degree=2,
    derivatives=0,
    penalty=lambda image: float(np.square(image, dtype=np.float64).sum()),
    prox=_prox,
    step_size=lambda alpha: 0.06 * alpha**-0.4,
    first_alpha=lambda noise: 0.2,
    largest_alpha=lambda size: size / 1.5,
    bias_correction=lambda sparsity: 0.9 * sparsity - 0.1,
)
