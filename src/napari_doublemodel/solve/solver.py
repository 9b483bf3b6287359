"""Minimise |A x - y|^2 / 2 + alpha R(x) by preconditioned, accelerated primal-dual iteration.

Inside, lengths are in grid pixels and the image is in units of its typical attenuation, so no
constant here depends on the scan's units.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_doublemodel.base.arrays import F32, Array, Mask, dot, kernel, norm
from napari_doublemodel.scan.geometry import Geometry, Grid, data_shape, field_of, measured_field
from napari_doublemodel.solve.anderson import Anderson
from napari_doublemodel.solve.bounds import UNBOUNDED, Bounds
from napari_doublemodel.solve.data_term import DataTerm, stripe_spreads
from napari_doublemodel.solve.regularizers.base import Regularizer
from napari_doublemodel.solve.system import System, data_weight

TIGHT = 0.004
"""The error estimate at which a result is within 0.5 % of the minimiser."""
MAX_ITERATIONS = 1500

_SLICE_MEMORY, _SLAB_MEMORY = 8, 3
_RELAXATION = 1.7
CYCLE = 3
_REBALANCE_EVERY = 12
_SLOW_ITERATIONS = 18


@dataclass(frozen=True, eq=False)
class Prior:
    """Everything in the objective but the data and alpha."""

    regularizer: Regularizer
    nonnegative: bool
    attenuation: float
    """The image's typical value."""
    ceiling: float | None = None
    support: Mask | None = None
    """On the grid that is shown."""
    weighted: bool = False
    stripes: float = 0.0
    """These two are the `DataTerm`'s."""

    def bounds(self, grid: Grid) -> Bounds:
        inside = field_of(grid)
        if self.support is not None:
            inside = inside & np.pad(self.support, grid.margin, "edge")
        ceiling = UNBOUNDED if self.ceiling is None else min(self.ceiling / self.attenuation, UNBOUNDED)
        return Bounds(0.0 if self.nonnegative else -UNBOUNDED, ceiling, inside.astype(np.float32))


def alpha_unit(geometry: Geometry, grid: Grid, prior: Prior) -> float:
    """The alpha, in the user's units, whose relative alpha is 1."""
    scale = prior.attenuation ** (2 - prior.regularizer.degree)
    return float(data_weight(geometry, grid) * grid.pixel_mm**2 * scale)


def solver_bytes(geometry: Geometry, grid: Grid) -> int:
    """About the most memory that one solver and its projector take."""
    if grid.heights is not None:
        return 62 * math.prod(grid.shape) + 84 * math.prod(data_shape(geometry, grid)) + 150 * math.prod(geometry.shape)
    return 230 * grid.size**2 + 200 * math.prod(geometry.shape)


def share_done(error: float) -> float:
    """Roughly how far a solve with this error estimate has come."""
    return math.log(0.1 / min(max(error, TIGHT), 0.09)) / math.log(0.1 / TIGHT)


@kernel
def _relax(x: F32, image: F32) -> tuple[float, float]:
    """Move `x` past `image`. Returns the squared lengths of the way between them, and of the image."""
    moved = length = 0.0
    for first in range(0, x.size, 2048):
        ours, theirs, ways, values = x[first : first + 2048], image[first : first + 2048], np.float32(0), np.float32(0)
        for j in range(ours.size):
            move = theirs[j] - ours[j]
            ways, values = ways + move * move, values + theirs[j] * theirs[j]
            ours[j] += np.float32(_RELAXATION) * move
        moved, length = moved + np.float64(ways), length + np.float64(values)
    return moved, length


class Solver:
    """The iteration for one slice or slab. `state` is linear, so a mixture of states is a good warm start."""

    def __init__(self, system: System, sinogram: Array, prior: Prior) -> None:
        self.system, self._prior = system, prior
        self.term = DataTerm(
            sinogram,
            weighted=prior.weighted,
            spreads=stripe_spreads(sinogram, system.projector.geometry, prior.stripes),
        )
        self._data = system.spectrum(self.term.apply(np.asarray(sinogram / prior.attenuation, np.float32, order="C")))
        grid = system.projector.grid
        pixels, axes = math.prod(grid.shape), len(grid.shape)
        cuts = np.cumsum([pixels, self._data.size, self._data.size, axes * pixels])
        self.state = np.zeros(cuts[-1], np.float32)
        x, dual, projected, edges = np.split(self.state, cuts[:-1])
        self._x, self._edges = x.reshape(grid.shape), edges.reshape(axes, *grid.shape)
        self._dual, self._projected = dual.reshape(self._data.shape), projected.reshape(self._data.shape)
        self._before = np.zeros(cuts[1], np.float32)
        # Memory is what limits a slab. Its edges are half its state, and only a warm start for the prox.
        self._mixed = self.state[: cuts[2]] if grid.heights else self.state
        self._anderson = Anderson(self._mixed.size, self._before.size, _SLAB_MEMORY if grid.heights else _SLICE_MEMORY)
        # The error is judged on a sample of what is shown.
        watched = slice(grid.margin, grid.size - grid.margin, grid.shown.size // 128 | 1)
        self._watched = (watched, watched, *([grid.heights.inner] if grid.heights else []))
        self._image, self._fit = np.zeros_like(self._x), np.zeros_like(self._data)
        self._bounds = prior.bounds(grid)
        self._norm = system.norm_guess
        self._balance = 1.0
        self._trail: list[F32] = []
        self.iterations = 0
        self.error = math.inf
        """An estimate of the relative distance to the minimiser."""

    @property
    def image(self) -> F32:
        """The current reconstruction, in attenuation per unit length."""
        return self._image * np.float32(self._prior.attenuation)

    def slices(self, which: slice) -> F32:
        """What is shown of `image`, as [z, y, x]. A single slice is a stack of one."""
        stack = self._image[None] if self._image.ndim == 2 else np.moveaxis(self._image[..., which], 2, 0)
        geometry, grid = self.system.projector.geometry, self.system.projector.grid
        inner = slice(grid.margin, grid.size - grid.margin)
        shown = np.multiply(stack[:, inner, inner], np.float32(self._prior.attenuation), order="C")
        return shown * measured_field(geometry, grid.shown) if grid.margin else shown

    @property
    def misfit(self) -> float:
        """|A x - y| for `image`, as the data term weighs it."""
        return norm(self._fit - self._data) * self._prior.attenuation * self.system.projector.grid.pixel_mm

    def start(self, alpha: float, state: F32 | None = None) -> None:
        """Aim at a new alpha, from `state` or else from where the solver is."""
        projector = self.system.projector
        self._alpha = alpha / alpha_unit(projector.geometry, projector.grid, self._prior)
        self._balance **= 0.5  # rebalancing tends to overshoot
        self._set_steps()
        if state is not None:
            self.state[:] = state
        elif not self._dual.any():
            self._dual[:] = -self._gain * self._data / _RELAXATION
        self._before[:] = self.state[: self._before.size]
        self._trail, self.iterations, self.error = [], 0, math.inf

    def is_done(self, tolerance: float, most: int = MAX_ITERATIONS) -> bool:
        return self.error <= tolerance or self.iterations >= most

    def _set_steps(self) -> None:
        self._step = self._prior.regularizer.step(max(self._alpha, 1e-3)) * self._balance
        # A strong prior couples distant pixels, and its prox needs more sweeps to reach them.
        self._sweeps = int(min(80, 5 + 150 * self._step * self._alpha))
        tau = self._step / self.system.weight
        sigma = self.system.ramp * np.float32(self.system.projector.step_margin / (tau * self._norm))
        self._gain = _RELAXATION * sigma / (1 + sigma)
        self._dual_metric = np.sqrt(np.float32(tau) / sigma)
        self._anderson.forget()

    def _primal_step(self, pull: F32) -> F32:
        pull *= np.float32(-self._step / self.system.weight)
        pull += self._x
        self._image, edges = self._prior.regularizer.prox(
            pull, self._step * self._alpha, self._edges, self._bounds, self._sweeps, self.system.threads
        )
        if edges is not self._edges:
            self._edges[:] = edges
        return self._image

    def _dual_step(self, fit: F32) -> None:
        self._fit = fit
        fit_move = fit - self._projected
        # Each move measures the operator for free, and one that is too steep reveals itself here.
        moved, length = _relax(self._x.reshape(-1), self._image.reshape(-1))
        steepness = dot(fit_move * self.system.ramp, fit_move)
        if steepness > self._norm * moved and moved > 1e-8 * length:
            self._norm = 1.2 * steepness / moved
            self._set_steps()
        rise = fit + fit_move
        rise -= self._data
        rise -= self._dual
        rise *= self._gain
        self._dual += rise
        fit_move *= np.float32(_RELAXATION)
        self._projected += fit_move
        self.iterations += 1
        if self.iterations % CYCLE == 0:
            self._accelerate()
            self._estimate_error()

    def _accelerate(self) -> None:
        move = np.subtract(self.state[: self._before.size], self._before, out=self._before)
        move[self._x.size :].reshape(self._data.shape)[:] *= self._dual_metric
        self._anderson.improve(self._mixed, move)
        self._before[:] = self.state[: self._before.size]

    def _estimate_error(self) -> None:
        """Two signs of what is left: the way covered in the last third of the solve, and how far
        the dual lags behind the residual that it must become, which moves the image only slowly."""
        self._trail.append(self._image[self._watched].copy())
        back = max(2, round(len(self._trail) / 3))
        if len(self._trail) <= back:
            return
        now = self._trail[-1]
        length = max(norm(now), 0.02 * math.sqrt(now.size))  # the floor lets an empty slice converge
        covered = norm(now - self._trail[-1 - back]) / length
        lag = self._dual - self._fit + self._data
        lagging = math.sqrt(dot(lag * self.system.ramp, lag) / self._norm) / (
            length * math.sqrt(self._x.size / now.size)
        )
        # A short window, as after a warm start, sees only part of a slow approach.
        self.error = max(covered * max(1, _SLOW_ITERATIONS / (back * CYCLE)), 3 * lagging)
        if self.iterations % _REBALANCE_EVERY == 0 and self.iterations > _REBALANCE_EVERY:
            self._rebalance(covered, lagging)

    def _rebalance(self, covered: float, lagging: float) -> None:
        """A longer step speeds the image and slows the dual; limited arcs want a much longer one."""
        if covered > 50 * lagging and self._balance < 32 and self._sweeps < 30:
            self._balance *= 2
            self._set_steps()
        elif covered < 2 * lagging and self._balance > 1 / 4:
            self._balance /= 2
            self._set_steps()


def iterate(solvers: Sequence[Solver]) -> None:
    """One iteration for solvers of one system, which projects their slices together."""
    system = solvers[0].system
    for solver in solvers:
        solver._image = solver._fit = solver._x  # frees them before their successors are made
    terms = [solver.term for solver in solvers]
    pulls = system.back([solver._dual for solver in solvers], terms)
    images = [solver._primal_step(pull) for solver, pull in zip(solvers, pulls, strict=True)]
    for solver, fit in zip(solvers, system.forward(images, terms), strict=True):
        solver._dual_step(fit)
