"""Tikhonov regularization: R(x) = sum x²."""

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.solve.bounds import Bounds
from napari_doublemodel.solve.regularizers.base import Maps


def _prox(given: F32, weight: float, dual: F32, bounds: Bounds, inner_iterations: int, threads: int) -> tuple[F32, F32]:
    return bounds.apply(given / (1 + 2 * weight)), dual


MAPS = Maps(lambda image: float(np.square(image, dtype=np.float64).sum()), _prox)
