"""The proximal map of a penalty of which only the gradient is known, by accelerated projected gradient steps.

For the image v, the weight w and a gradient g with the Lipschitz constant L, each inner iteration is

    x' = clip(p - (p - v + w g(p)) / (1 + w L))
    p = x' + m (x' - x),   x = x',   with m = (sqrt(1 + w L) - 1) / (sqrt(1 + w L) + 1).

That is Nesterov's method for a strongly convex function. A few iterations suffice, since each call starts from the last
one's change to the image, which is exact once the solver has converged.
"""

import math
from collections.abc import Callable

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.compiled import kernel
from napari_doublemodel.solve.bounds import Bounds

# The inner iterations for each unit of sqrt(1 + w L), and the most that are taken.
_ITERATIONS_PER_ROOT = 1.0
_MOST_ITERATIONS = 30


@kernel
def _step(image: F32, ahead: F32, given: F32, gradient: F32, inside: F32, constants: F32) -> None:
    """One inner iteration on [y, x, z]. `inside` is [y, x]."""
    weight, step, momentum, lower, upper = constants
    for y in range(image.shape[0]):
        for x in range(image.shape[1]):
            for z in range(image.shape[2]):
                here = ahead[y, x, z]
                value = here - step * (here - given[y, x, z] + weight * gradient[y, x, z])
                value = inside[y, x] * min(upper, max(lower, value))
                ahead[y, x, z] = value + momentum * (value - image[y, x, z])
                image[y, x, z] = value


def smooth_prox(
    given: F32,
    weight: float,
    dual: F32,
    bounds: Bounds,
    threads: int,
    *,
    gradient: Callable[[F32, int], F32],
    lipschitz: float,
) -> tuple[F32, F32]:
    """Approach argmin of |x - given|² / 2 + weight R(x) within the bounds. R's gradient is `lipschitz` times
    `gradient`.

    `dual` holds one array: `given` less the result, from the last call. It is updated in place.
    """
    stiffness = weight * lipschitz
    root = math.sqrt(1 + stiffness)
    constants = np.array([stiffness, 1 / root**2, (root - 1) / (root + 1), bounds.lower, bounds.upper], np.float32)
    image = bounds.apply(given - dual[0])
    ahead = image.copy()
    for _ in range(min(math.ceil(_ITERATIONS_PER_ROOT * root), _MOST_ITERATIONS)):
        _step(
            np.atleast_3d(image),
            np.atleast_3d(ahead),
            np.atleast_3d(given),
            np.atleast_3d(gradient(ahead, threads)),
            bounds.inside,
            constants,
        )
    np.subtract(given, image, out=dual[0])
    return image, dual
