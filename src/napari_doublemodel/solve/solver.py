"""Minimise |B (A x - y)|^2 / 2 + alpha R(x) by preconditioned, accelerated primal-dual iteration.

Inside, lengths are in grid pixels and the image is in units of its typical attenuation, so no
constant here depends on the scan's units.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import fft, sparse

from napari_doublemodel.base.arrays import F32, Array, Mask, dot, norm
from napari_doublemodel.base.compiled import kernel
from napari_doublemodel.base.threads import together
from napari_doublemodel.projectors import Projector
from napari_doublemodel.scan.geometry import Geometry, Grid, arc_deg, data_shape, measured_field
from napari_doublemodel.solve.anderson import Anderson
from napari_doublemodel.solve.data_term import DataTerm, stripe_spreads
from napari_doublemodel.solve.gauge import Gauge
from napari_doublemodel.solve.prior import Prior, alpha_unit
from napari_doublemodel.solve.system import System

TIGHT = 0.004
"""The error estimate at which a result is within 0.5 % of the minimiser."""
MAX_ITERATIONS = 1500
CYCLE = 3
"""The iterations from one acceleration, and one estimate of the error, to the next."""

# Over-relaxation converges below 2, and is quickest a little short of that.
_RELAXATION = 1.7
# The states that Anderson's method mixes. Memory is what limits a slab, and more than three gain it little.
_SLICE_MEMORY = 8
_SLAB_MEMORY = 3
# Below this relative alpha, the best step stops growing.
_LEAST_STEP_ALPHA = 1e-3
# The prox's sweeps. A strong prior couples distant pixels, and needs more for each unit of its weight.
_LEAST_SWEEPS = 5
_SWEEPS_PER_WEIGHT = 150
_MOST_SWEEPS = 80
# When a move shows the operator to be steeper than was thought, the norm is raised this far beyond that.
_NORM_HEADROOM = 1.2
# The balance stretches the image's step and shrinks the dual's. It is reconsidered this many decay times apart, is
# doubled or halved where the image's movement over the dual's lag passes these ratios, and stays within these limits.
_REBALANCE_DECAYS = 1.5
_IMAGE_BEHIND = 50
_DUAL_BEHIND = 2
_LEAST_BALANCE = 0.25
_MOST_BALANCE = 16.0
# The slowest error of a full arc takes this many iterations to fall by e, at the usual alpha or above. Below that
# alpha it takes longer, since only the regularizer moves what no ray sees.
_LEAST_DECAY = 8.0
_USUAL_ALPHA = 0.07
# How much of the dual's lag behind the residual still ends up in the image.
_LAG_SHARE = 2.0
# The error is judged on about this many pixels across, of those that are shown.
_WATCHED_PX = 128
# A longer step needs more sweeps, and is not tried from this many.
_MOST_SWEEPS_TO_STRETCH = 32
# A move whose square is below this share of the image's is round-off.
_ROUND_OFF = 1e-8
# Blocks of this many values sum well in single precision.
_BLOCK = 2048
# A solve starts at about the first error, and shows some progress from the outset.
_FIRST_ERROR = 0.1
_MOST_SHOWN_ERROR = 0.09
# Counted from the arrays: for each pixel and each ray of a slice; for each voxel, ray and detector column of a slab.
_SLICE_BYTES = (230, 200)
_SLAB_BYTES = (62, 88, 150)


def solver_bytes(geometry: Geometry, grid: Grid) -> int:
    """About the most memory that one solver and its projector take."""
    if grid.heights is not None:
        return int(
            np.dot(_SLAB_BYTES, [math.prod(each) for each in (grid.shape, data_shape(geometry, grid), geometry.shape)])
        )
    return int(np.dot(_SLICE_BYTES, [grid.size**2, math.prod(geometry.shape)]))


def share_done(error: float) -> float:
    """Roughly how far a solve with this error estimate has come."""
    return math.log(_FIRST_ERROR / min(max(error, TIGHT), _MOST_SHOWN_ERROR)) / math.log(_FIRST_ERROR / TIGHT)


def _usual_balance(geometry: Geometry) -> float:
    """A missing wedge is filled by the regularizer alone, which wants a long step."""
    return min(max(1.0, (180 / max(arc_deg(geometry.angles_deg), 1.0)) ** 2), _MOST_BALANCE / 2)


@kernel
def _relax(x: F32, image: F32) -> tuple[float, float]:
    """Move `x` past `image`. Returns the squared lengths of the way between them, and of the image."""
    moved = length = 0.0
    for first in range(0, x.size, _BLOCK):
        ours = x[first : first + _BLOCK]
        theirs = image[first : first + _BLOCK]
        ways = np.float32(0)
        values = np.float32(0)
        for j in range(ours.size):
            move = theirs[j] - ours[j]
            ways = ways + move * move
            values = values + theirs[j] * theirs[j]
            ours[j] += np.float32(_RELAXATION) * move
        moved = moved + np.float64(ways)
        length = length + np.float64(values)
    return moved, length


def _enlarged(image: F32, size: int) -> F32:
    """On a finer grid of the same width, by linear interpolation along y and x."""
    at = np.clip((np.arange(size) + 0.5) * len(image) / size - 0.5, 0, len(image) - 1)
    hats = sparse.csr_array(np.maximum(0, 1 - np.abs(at[:, None] - np.arange(len(image)))).astype(np.float32))
    for _ in range(2):
        image = (hats @ image.reshape(len(image), -1)).reshape(size, *image.shape[1:]).swapaxes(0, 1)
    return image


class Solver:
    """The iteration for one slice or slab. `state` is linear, so a mixture of states is a good warm start."""

    def __init__(self, system: System, measured: Array, prior: Prior) -> None:
        geometry = system.projector.geometry
        grid = system.projector.grid
        self.system = system
        self.measured = measured
        self.prior = prior
        self.bounds = prior.bounds(grid)
        spreads = stripe_spreads(measured, geometry, prior.stripes * math.sqrt(prior.views_each))
        self.term = DataTerm(measured, weighted=prior.weighted, spreads=spreads)
        self._data = self._in_cosines(np.asarray(measured / prior.attenuation, np.float32, order="C"))
        pixels = math.prod(grid.shape)
        rays = self._data.size
        self.state = np.zeros((1 + len(grid.shape)) * pixels + 2 * rays, np.float32)
        self._x, self._dual, self._projected, self._edges = self._parts(self.state)
        self._before = np.zeros(pixels + rays, np.float32)
        # A slab's edges are half its state, and only a warm start for the prox, so they are not mixed.
        self._mixed = self.state[: pixels + 2 * rays] if grid.heights else self.state
        self._anderson = Anderson(self._mixed.size, self._before.size, _SLAB_MEMORY if grid.heights else _SLICE_MEMORY)
        watched = slice(grid.margin, grid.size - grid.margin, grid.shown.size // _WATCHED_PX | 1)
        self._watched = (watched, watched, *([grid.heights.inner] if grid.heights else []))
        self._gauge: Gauge[F32] = Gauge(lambda a, b: norm(a - b), CYCLE)
        self._image = np.zeros_like(self._x)
        self._fit = np.zeros_like(self._data)
        self._norm = system.norm_guess
        self._alpha = 1.0
        self._balance = self._usual_balance = _usual_balance(geometry)
        self.left_out: Mask = np.zeros(len(measured), bool)
        self.iterations = 0
        self.error = math.inf
        """An estimate of the relative distance to the minimiser."""

    def _parts(self, state: F32) -> tuple[F32, F32, F32, F32]:
        """The image, the dual of the data, the image's projection, and the dual of its gradient."""
        shape = self.system.projector.grid.shape
        data = self._data
        x, dual, projected, edges = np.split(state, np.cumsum([math.prod(shape), data.size, data.size]))
        return x.reshape(shape), dual.reshape(data.shape), projected.reshape(data.shape), edges.reshape(-1, *shape)

    def slices(self, which: slice = slice(None)) -> F32:
        """What is shown of the reconstruction, [z, y, x], in attenuation per unit length. A slice is a stack of one."""
        stack = self._image[None] if self._image.ndim == 2 else np.moveaxis(self._image[..., which], 2, 0)
        geometry = self.system.projector.geometry
        grid = self.system.projector.grid
        inner = slice(grid.margin, grid.size - grid.margin)
        shown = np.multiply(stack[:, inner, inner], np.float32(self.prior.attenuation), order="C")
        return shown * measured_field(geometry, grid.shown) if grid.margin else shown

    @property
    def misfit(self) -> float:
        """|B (A x - y)|."""
        return norm(self._fit - self._data) * self.prior.attenuation * self.system.projector.grid.pixel_mm

    @property
    def residual(self) -> F32:
        """B (y - A x), in line integrals."""
        scale = self.prior.attenuation * self.system.projector.grid.pixel_mm
        return np.asarray(fft.idct(self._data - self._fit, axis=1, norm="ortho") * np.float32(scale))

    @property
    def held_out_miss(self) -> F32:
        """On the views left out, ramp-filtered so that, by the slice theorem, its square follows the image's error."""
        miss = self._fit[self.left_out] - self._data[self.left_out]
        if (clear := self.term.clear_rays(self.left_out)) is not None and clear.any():
            # Rays that graze metal are predicted best with no regularization, and would outvote the rest.
            miss = fft.dct(fft.idct(miss, axis=1, norm="ortho") * clear, axis=1, norm="ortho")
        if (heights := self.system.projector.grid.heights) is not None:
            # The outer rows cross slices that the slab does not determine.
            miss = miss[..., heights.inner_rows]
        ramp = np.sqrt(np.arange(miss.shape[1], dtype=np.float32))[:, None]
        return np.asarray(fft.idct(np.atleast_3d(miss) * ramp, axis=1, norm="ortho"))

    @property
    def is_slow(self) -> bool:
        return self._usual_balance > 2

    @property
    def least_decay(self) -> float:
        weak = max(1.0, _USUAL_ALPHA / max(self._alpha, _LEAST_STEP_ALPHA)) ** 0.5
        return float(_LEAST_DECAY * max(self._usual_balance, self._balance / 2) * weak)

    def leave_out(self, views: Mask) -> None:
        """Fit all but these views from the next `start` on."""
        back = self.left_out & ~views
        self._dual[back] = self._projected[back] - self._data[back]
        self.left_out = views

    def start(self, alpha: float, state: F32 | None = None) -> None:
        """Aim at a new alpha, from `state` or else from where the solver is."""
        projector = self.system.projector
        self._alpha = alpha / alpha_unit(projector.geometry, projector.grid, self.prior)
        self._balance = math.sqrt(self._balance * self._usual_balance)  # rebalancing tends to overshoot
        self._set_steps()
        if state is not None:
            self.state[:] = state
        elif not self._dual.any():
            self._dual[:] = -self._gain * self._data / _RELAXATION
        self._dual[self.left_out] = 0
        self._before[:] = self.state[: self._before.size]
        self._gauge.restart()
        self.iterations = 0
        self.error = math.inf
        self._balanced_at = _LEAST_DECAY

    def lift(self, coarse: "Solver") -> F32:
        """The state that continues what a solver of the same views has found on a coarser grid and detector."""
        state = np.zeros_like(self.state)
        x, dual, projected, _ = self._parts(state)
        x[:] = _enlarged(coarse._image, len(x))
        projected[:] = self._in_cosines(*self.system.projector.forward([self.bounds.apply(x)]))
        # The dual is the residual, in lengths of the grid's pixels. The coarse detector has only its slow cosines.
        slow = coarse._dual.shape[1]
        dual[:, :slow] = coarse._dual * np.float32(math.sqrt(dual.shape[1] / slow) * len(x) / len(coarse._x))
        return state

    def is_done(self, tolerance: float, most: int = MAX_ITERATIONS) -> bool:
        return self.error <= tolerance or self.iterations >= most

    def _set_steps(self) -> None:
        self._step = self.prior.regularizer.step(max(self._alpha, _LEAST_STEP_ALPHA)) * self._balance
        self._sweeps = int(min(_MOST_SWEEPS, _LEAST_SWEEPS + _SWEEPS_PER_WEIGHT * self._step * self._alpha))
        tau = self._step / self.system.weight
        sigma = self.system.ramp * np.float32(self.system.projector.step_margin / (tau * self._norm))
        self._gain = _RELAXATION * sigma / (1 + sigma)
        self._gain[self.left_out] = 0
        self._dual_metric = np.sqrt(np.float32(tau) / sigma)
        self._anderson.forget()

    def _primal_step(self, pull: F32) -> F32:
        pull *= np.float32(-self._step / self.system.weight)
        pull += self._x
        self._image, edges = self.prior.regularizer.prox(
            pull, self._step * self._alpha, self._edges, self.bounds, self._sweeps, self.system.threads
        )
        if edges is not self._edges:
            self._edges[:] = edges
        return self._image

    def _in_cosines(self, sinogram: F32) -> F32:
        """B times a sinogram, which is overwritten, in the basis where the ramp filter is diagonal."""
        sinogram /= self.system.projector.grid.pixel_mm
        return np.asarray(fft.dct(self.term.apply(sinogram), axis=1, norm="ortho", overwrite_x=True))

    def _in_columns(self, cosines: F32) -> F32:
        """The transpose of that."""
        scaled = cosines / self.system.projector.grid.pixel_mm
        return self.term.transposed(fft.idct(scaled, axis=1, norm="ortho", overwrite_x=True))

    def _dual_step(self, sinogram: F32) -> None:
        self._fit = fit = self._in_cosines(sinogram)
        fit_move = fit - self._projected
        # Each move measures the operator for free, and one that is too steep reveals itself here.
        moved, length = _relax(self._x.reshape(-1), self._image.reshape(-1))
        steepness = dot(fit_move * self.system.ramp, fit_move)
        if steepness > self._norm * moved and moved > _ROUND_OFF * length:
            self._norm = _NORM_HEADROOM * steepness / moved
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
        if self.iterations % CYCLE == 0 or self.iterations == 1:
            self._estimate_error()

    def _accelerate(self) -> None:
        move = np.subtract(self.state[: self._before.size], self._before, out=self._before)
        move[self._x.size :].reshape(self._data.shape)[:] *= self._dual_metric
        self._anderson.improve(self._mixed, move)
        self._before[:] = self.state[: self._before.size]

    def _estimate_error(self) -> None:
        """Two signs of what is left: how the image's movement dies away, and how far the dual lags behind the
        residual that it must become, which moves the image only slowly."""
        now = self._image[self._watched].copy()
        length = max(norm(now), self.prior.faint * math.sqrt(now.size))
        moving = self._gauge.remaining(now, self.least_decay) / length
        if math.isinf(moving):
            return
        lag = self._dual - self._fit
        lag += self._data
        lag[self.left_out] = 0
        lagging = math.sqrt(dot(lag * self.system.ramp, lag) / self._norm * now.size / self._x.size) / length
        self.error = max(moving, _LAG_SHARE * lagging)
        if self.iterations >= self._balanced_at + _REBALANCE_DECAYS * _LEAST_DECAY * max(1, self._balance):
            self._balanced_at = self.iterations
            self._rebalance(self._gauge.covered / length, lagging)

    def _rebalance(self, covered: float, lagging: float) -> None:
        if (
            covered > _IMAGE_BEHIND * lagging
            and self._balance < _MOST_BALANCE
            and self._sweeps < _MOST_SWEEPS_TO_STRETCH
        ):
            self._balance *= 2
            self._set_steps()
        elif covered < _DUAL_BEHIND * lagging and self._balance > _LEAST_BALANCE:
            self._balance /= 2
            self._set_steps()


def iterate(solvers: Sequence[Solver], shared: Projector | None = None) -> None:
    """One iteration for solvers whose slices are projected together: by their one system, or side by side on threads
    by a projector that they have `shared`."""
    projector = shared or solvers[0].system.projector

    def each(step: Callable[[Solver, F32], Any], arrays: list[F32]) -> list[Any]:
        calls = [partial(step, solver, array) for solver, array in zip(solvers, arrays, strict=True)]
        return together(calls) if shared else [call() for call in calls]

    for solver in solvers:
        solver._image = solver._fit = solver._x  # frees them before their successors are made
    pulls = projector.back(each(Solver._in_columns, [solver._dual for solver in solvers]))
    each(Solver._dual_step, projector.forward(each(Solver._primal_step, pulls)))
