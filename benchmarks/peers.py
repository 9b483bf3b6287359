"""PyProximal's primal-dual solver on the same TV problem, with its steps tuned."""

import contextlib
from itertools import product

import numpy as np
import pylops
import pyproximal
from common import seconds

from napari_doublemodel.projectors import make_projector
from napari_doublemodel.scan.grid import make_grid


class _FinishedError(Exception):
    pass


def _operator(backend, scan):
    grid = make_grid(scan.geometry)
    projector, shape = make_projector(backend, scan.geometry, grid), (grid.size, grid.size)
    return pylops.FunctionOperator(
        lambda x: projector.forward([x.reshape(shape)])[0].ravel(),
        lambda y: projector.back([y.reshape(scan.geometry.shape)])[0].ravel(),
        scan.sinogram.size,
        grid.size**2,
        dtype="float32",
    )


def _iterations(operator, norm, scan, alpha, converged, ratio, balance, most) -> int:
    """Iterations from zero to 1 % of converged. `balance` weighs the gradient against the projector."""
    weight = float(balance * norm / np.sqrt(8))
    gradient = weight * pylops.Gradient(converged.shape, kind="forward", dtype="float32")
    terms = [pyproximal.L2(b=scan.sinogram.ravel()), pyproximal.L21(ndim=2, sigma=alpha / weight)]
    step, count = 0.99 / (norm * np.hypot(1, balance)), 0

    def check(x):
        nonlocal count
        count += 1
        if np.sum((x - converged.ravel()) ** 2) < 1e-4 * np.sum(converged**2):
            raise _FinishedError

    with contextlib.suppress(_FinishedError):
        pyproximal.optimization.primaldual.PrimalDual(
            pyproximal.Box(0, np.inf),
            pyproximal.VStack(terms, nn=[operator.shape[0], gradient.shape[0]]),
            pylops.VStack([operator, gradient]),
            np.zeros(converged.size, np.float32),
            tau=float(step * ratio),
            mu=float(step / ratio),
            niter=most,
            callback=check,
        )
    return count


def pyproximal_solve(scan, alpha, converged) -> tuple[float, int]:
    """Seconds and iterations on ASTRA. Tuning and the norm estimate use our projector, and are not timed."""
    quick, x = _operator("numba", scan), np.ones(converged.size, np.float32)
    for _ in range(10):
        x = quick.H @ (quick @ (x / np.linalg.norm(x)))
    problem, fewest, best = (float(np.sqrt(np.linalg.norm(x))), scan, alpha, converged), 600, (1, 1)
    for steps in product((0.7, 0.5, 1, 0.35, 0.2, 1.5, 3), (0.3, 0.15, 0.6)):
        if (count := _iterations(quick, *problem, *steps, fewest)) < fewest:
            fewest, best = count, steps
    print(f"PyProximal's best step ratio and gradient weight: {best}")
    on_astra = _operator("astra", scan)
    return seconds(lambda: _iterations(on_astra, *problem, *best, 600)), fewest
