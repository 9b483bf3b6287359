"""Where the solver's iteration stands. See `solver` for the symbols."""

import math

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.solve.objective import Objective


class Iterate:
    """Named parts of one flat `state`. That is linear, so a mixture of states is a good warm start."""

    def __init__(self, objective: Objective) -> None:
        shape = objective.grid.shape
        data = objective.data
        n_pixels = math.prod(shape)
        n_images = 1 + objective.prior.regularizer.state_images(len(shape))
        self.state = np.zeros(n_images * n_pixels + 2 * data.size, np.float32)
        x, dual, projected, prox_dual = np.split(self.state, np.cumsum([n_pixels, data.size, data.size]))
        self.x: F32 = x.reshape(shape)
        self.dual: F32 = dual.reshape(data.shape)
        """u."""
        self.projected: F32 = projected.reshape(data.shape)
        """K x, which is kept so that no iteration has to project twice."""
        self.prox_dual: F32 = prox_dual.reshape(-1, *shape)
        """The regularizer's own state."""
        self.image: F32 = np.zeros(shape, np.float32)
        """x'. Unlike the over-relaxed x it is within the bounds, so it is the one that is shown."""
        self.image_projected: F32 = np.zeros(data.shape, np.float32)
        """K x'."""

    @property
    def x_and_dual(self) -> F32:
        """The first two parts, flat."""
        return self.state[: self.x.size + self.dual.size]

    @property
    def without_prox_dual(self) -> F32:
        """The first three."""
        return self.state[: self.x.size + 2 * self.dual.size]
