"""Huber-smoothed TV: quadratic for gentle slopes, so that they do not turn into stairs."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.solve.gradient_prox import gradient_prox, squared_slope
from napari_doublemodel.solve.regularizers.tv import TV

KNEE = 0.01
"""The step between pixels, as a share of the typical attenuation, at which the square turns linear."""


def _penalty(image: Array) -> float:
    slope = np.sqrt(squared_slope(image))
    return float(np.where(slope < KNEE, slope**2 / (2 * KNEE), slope - KNEE / 2).sum(dtype=np.float64))


HUBER = replace(TV, penalty=_penalty, prox=partial(gradient_prox, softness=KNEE, bounded=True))
