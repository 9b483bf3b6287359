"""Minimise |B (A x - y)|² / 2 + alpha R(x) by the primal-dual iteration of Chambolle and Pock.

With K = B A and b = B y, the image x and the dual u, which tends to the residual K x - b:

    x' = prox_{tau alpha R}(x - tau Kᵀ u)
    u' = (u + sigma (K (2 x' - x) - b)) / (1 + sigma)
    (x, u) += relaxation ((x', u') - (x, u))

The dual step sigma is a ramp filter (see `system`), so the data are kept as the DCT of each view. Anderson acceleration
mixes the states every few iterations. Neither changes the minimiser.

Source: Chambolle and Pock, "A first-order primal-dual algorithm for convex problems with applications to imaging",
J. Math. Imaging Vis. 40 (2011), in the form that PyProximal documents for `PrimalDual`.

Inside, lengths are in grid pixels and the image is in units of its typical attenuation, so no constant here depends on
the scan's units. A *residual* is an array of differences, and the *misfit* is its norm.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from napari_doublemodel.base.arrays import F32, Array, Mask, dot, norm
from napari_doublemodel.base.compiled import kernel
from napari_doublemodel.base.threads import in_parallel
from napari_doublemodel.projectors import Projector
from napari_doublemodel.scan.angles import arc_deg
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.grid import field_of_view
from napari_doublemodel.solve.anderson import Anderson
from napari_doublemodel.solve.convergence import ConvergenceMonitor
from napari_doublemodel.solve.data_term import DataTerm, stripe_spreads
from napari_doublemodel.solve.interpolation import enlarged
from napari_doublemodel.solve.memory import memory_policy
from napari_doublemodel.solve.prior import Prior, alpha_unit
from napari_doublemodel.solve.system import System

TIGHT = 0.004
"""The error estimate at which a result is within 0.5 % of the minimiser."""
MAX_ITERATIONS = 1500
CYCLE = 3
"""The iterations from one acceleration, and one estimate of the error, to the next."""

# Over-relaxation converges below 2, and is quickest a little short of that.
_RELAXATION = 1.7
# Below this relative alpha, the best step stops growing.
_LEAST_STEP_ALPHA = 1e-3
# The inner iterations of the proximal map. A strong prior couples distant pixels, and needs more.
_LEAST_INNER_ITERATIONS = 5
_INNER_ITERATIONS_PER_WEIGHT = 150
_MOST_INNER_ITERATIONS = 80
# When a move shows the operator's norm to be larger than was thought, the estimate is raised this far beyond that.
_NORM_HEADROOM = 1.2

# The *balance* multiplies the image's step and divides the dual's. It stays within these limits.
_LEAST_BALANCE = 0.25
_MOST_BALANCE = 16.0
# It is reconsidered this many decay times apart.
_REBALANCE_DECAYS = 1.5
# It is doubled where the image's movement is over this many times the dual's lag, and halved below the next ratio.
_IMAGE_BEHIND = 50
_DUAL_BEHIND = 2
# A longer step needs more inner iterations, and is not tried from this many.
_MOST_INNER_ITERATIONS_TO_DOUBLE = 32
# With a penalty that is not convex, it is only ever halved, after every so many iterations.
_CIRCLING_ITERATIONS = 60

# The slowest error of a full arc takes this many iterations to fall by e, at the usual alpha or above.
_DECAY_ITERATIONS = 8.0
# Below this relative alpha it takes longer, since only the regularizer moves what no ray sees.
_USUAL_ALPHA = 0.07
# How much of the dual's lag behind the residual still ends up in the image.
_LAG_SHARE = 2.0
# The error is judged on about this many pixels across, of those that are shown.
_MONITORED_PX = 128
# A move whose square is below this share of the image's is round-off.
_ROUND_OFF = 1e-8
# Blocks of this many values sum well in single precision.
_BLOCK = 2048


def _usual_balance(geometry: Geometry) -> float:
    """A missing wedge is filled by the regularizer alone, which wants a long step."""
    return min(max(1.0, (180 / max(arc_deg(geometry.angles_deg), 1.0)) ** 2), _MOST_BALANCE / 2)


@kernel
def _relax(x: F32, image: F32) -> tuple[float, float]:
    """Move `x` past `image`. Returns the squared norms of their difference, and of the image."""
    move_squared = 0.0
    image_squared = 0.0
    for first in range(0, x.size, _BLOCK):
        old = x[first : first + _BLOCK]
        new = image[first : first + _BLOCK]
        moves = np.float32(0)
        values = np.float32(0)
        for j in range(old.size):
            move = new[j] - old[j]
            moves += move * move
            values += new[j] * new[j]
            old[j] += np.float32(_RELAXATION) * move
        move_squared += np.float64(moves)
        image_squared += np.float64(values)
    return move_squared, image_squared


class _Parts(NamedTuple):
    """Views into one flat state."""

    x: F32
    dual: F32
    projected: F32
    """K x, which is kept so that no iteration has to project twice."""
    prox_dual: F32
    """The regularizer's own state."""


class Solver:
    """The iteration for one slice or slab. `state` is linear, so a mixture of states is a good warm start."""

    def __init__(self, system: System, measured: Array, prior: Prior, term: DataTerm | None = None) -> None:
        """`measured` holds line integrals, in the `data_shape` of the system's grid.

        `term` replaces the prior's own.
        """
        self.system = system
        self.measured = measured
        self.prior = prior
        self.grid = grid = system.projector.grid
        self.geometry = geometry = system.projector.geometry
        self.bounds = prior.bounds(grid)
        if term is None:
            spreads = stripe_spreads(measured, geometry, prior.stripes * math.sqrt(prior.views_each))
            term = DataTerm(measured, weighted=prior.weighted, spreads=spreads, typical=prior.typical_count)
        self.term = term
        self.outside: Array | None = None
        """The part of `measured` that comes from matter outside the grid."""
        self.visible = field_of_view(geometry, grid.shown) if grid.margin and not grid.is_zoom else None
        """[y, x]: the pixels that are shown, where those are not all."""
        self._data = self._to_dct(np.asarray(measured / prior.attenuation, np.float32, order="C"))

        n_pixels = math.prod(grid.shape)
        n_rays = self._data.size
        self.state = np.zeros((1 + prior.regularizer.state_images(len(grid.shape))) * n_pixels + 2 * n_rays, np.float32)
        self._x, self._dual, self._projected, self._prox_dual = self._parts(self.state)
        # x' and K x'. Unlike the over-relaxed x, this image is within the bounds, so it is the one that is shown.
        self._image = np.zeros_like(self._x)
        self._image_projected = np.zeros_like(self._data)

        policy = memory_policy(grid)
        self._mixed_state = self.state if policy.mixes_prox_dual else self.state[: n_pixels + 2 * n_rays]
        self._previous = np.zeros(n_pixels + n_rays, np.float32)  # x and u, one cycle ago
        self._anderson = Anderson(self._mixed_state.size, self._previous.size, policy.anderson_states)
        self._monitor: ConvergenceMonitor[F32] = ConvergenceMonitor(lambda a, b: norm(a - b), CYCLE)

        self._squared_norm = system.squared_norm_guess
        self._relative_alpha = 1.0
        self._usual_balance = _usual_balance(geometry)
        self._balance = self._usual_balance
        self.left_out: Mask = np.zeros(len(measured), bool)
        """The views that are held out of the fit."""
        self.iterations = 0
        self.error = math.inf
        """An estimate of the relative distance to the minimiser."""

    def _parts(self, state: F32) -> _Parts:
        shape = self.grid.shape
        data = self._data
        x, dual, projected, prox_dual = np.split(state, np.cumsum([math.prod(shape), data.size, data.size]))
        return _Parts(
            x.reshape(shape), dual.reshape(data.shape), projected.reshape(data.shape), prox_dual.reshape(-1, *shape)
        )

    def slices(self, which: slice = slice(None)) -> F32:
        """The core slices, or some of them, without the margin: [z, y, x] in attenuation per unit length."""
        grid = self.grid
        inner = slice(grid.margin, grid.size - grid.margin)
        stack = grid.core_slices(self._image)[which, inner, inner]
        shown = np.multiply(stack, np.float32(self.prior.attenuation), order="C")
        return shown if self.visible is None else shown * self.visible

    @property
    def image(self) -> F32:
        """All that is solved for, in the grid's `shape`, in attenuation per unit length."""
        return self._image * np.float32(self.prior.attenuation)

    def subtract(self, outside: Array) -> None:
        """From now on, fit the measured data less these line integrals."""
        self.outside = outside
        self._data = self._to_dct(np.asarray((self.measured - outside) / self.prior.attenuation, np.float32, order="C"))
        self.error = math.inf

    @property
    def misfit(self) -> float:
        """|B (A x - y)|."""
        return norm(self._image_projected - self._data) * self.prior.attenuation * self.grid.pixel_mm

    @property
    def residual(self) -> F32:
        """B (y - A x), in line integrals."""
        scale = self.prior.attenuation * self.grid.pixel_mm
        return np.asarray(fft.idct(self._data - self._image_projected, axis=1, norm="ortho") * np.float32(scale))

    @property
    def held_out_residual(self) -> F32:
        """The residual on the views that are left out, [view, column, core row], in the solver's own units.

        It is filtered with the root of a ramp so that, by the Fourier slice theorem, its square follows the image's
        error.
        """
        residual = self._image_projected[self.left_out] - self._data[self.left_out]
        clear = self.term.clear_rays(self.left_out)
        if clear is not None and clear.any():
            # Rays that graze metal are predicted best with no regularization, and would outweigh the rest.
            residual = fft.dct(fft.idct(residual, axis=1, norm="ortho") * clear, axis=1, norm="ortho")
        root_ramp = np.sqrt(np.arange(residual.shape[1], dtype=np.float32))[:, None]
        # The outer rows of a slab cross slices that it does not determine.
        return np.asarray(fft.idct(self.grid.core_rows(residual) * root_ramp, axis=1, norm="ortho"))

    @property
    def is_slow(self) -> bool:
        """Whether so many directions are missing that everything converges slowly."""
        return self._usual_balance > 2

    @property
    def decay_iterations(self) -> float:
        """The fewest iterations in which the slowest error can fall by a factor of e."""
        weakness = max(1.0, _USUAL_ALPHA / max(self._relative_alpha, _LEAST_STEP_ALPHA)) ** 0.5
        return float(_DECAY_ITERATIONS * max(self._usual_balance, self._balance / 2) * weakness)

    def leave_out(self, views: Mask) -> None:
        """Fit all but these views from the next `start` on."""
        returning = self.left_out & ~views
        self._dual[returning] = self._projected[returning] - self._data[returning]
        self.left_out = views

    def start(self, alpha: float, state: F32 | None = None) -> None:
        """Aim at a new alpha, from `state` or else from where the solver is."""
        self._relative_alpha = alpha / alpha_unit(self.geometry, self.grid, self.prior)
        self._balance = math.sqrt(self._balance * self._usual_balance)  # rebalancing tends to overshoot
        self._set_steps()
        if state is not None:
            self.state[:] = state
        elif not self._dual.any():
            # One dual step from zero, so that the first image is already a filtered back-projection.
            self._dual[:] = -self._dual_gain * self._data / _RELAXATION
        self._dual[self.left_out] = 0
        self._previous[:] = self.state[: self._previous.size]
        self._monitor.restart()
        self.iterations = 0
        self.error = math.inf
        self._rebalanced_at = _DECAY_ITERATIONS

    def state_from_coarse(self, coarse: "Solver") -> F32:
        """The state that continues what a solver of the same views has found on a coarser grid and detector."""
        state = np.zeros_like(self.state)
        x, dual, projected, _ = self._parts(state)
        x[:] = enlarged(coarse._image, len(x))
        projected[:] = self._to_dct(*self.system.projector.forward([self.bounds.apply(x)]))
        # The dual is the residual, in lengths of the grid's pixels. The coarse detector has only its low frequencies.
        n_low = coarse._dual.shape[1]
        dual[:, :n_low] = coarse._dual * np.float32(math.sqrt(dual.shape[1] / n_low) * len(x) / len(coarse._x))
        return state

    def state_from_image(self, image: F32) -> F32:
        """The state that continues from an image on this grid, in attenuation per unit length."""
        state = np.zeros_like(self.state)
        x, dual, projected, _ = self._parts(state)
        x[:] = image / self.prior.attenuation
        projected[:] = self._to_dct(*self.system.projector.forward([self.bounds.apply(x)]))
        dual[:] = projected - self._data
        return state

    def is_done(self, tolerance: float, most_iterations: int = MAX_ITERATIONS) -> bool:
        """Whether the error estimate is within the tolerance, or the iterations are used up."""
        return self.error <= tolerance or self.iterations >= most_iterations

    def _set_steps(self) -> None:
        """Choose tau and sigma such that tau sigma |K|² = 1, which is the condition for convergence."""
        step = self.prior.regularizer.step_size(max(self._relative_alpha, _LEAST_STEP_ALPHA)) * self._balance
        self._prox_weight = step * self._relative_alpha
        wanted = _LEAST_INNER_ITERATIONS + _INNER_ITERATIONS_PER_WEIGHT * self._prox_weight
        self._inner_iterations = int(min(_MOST_INNER_ITERATIONS, wanted))
        self._tau = step / self.system.rays_per_pixel
        sigma = self.system.ramp * np.float32(self.system.projector.step_margin / (self._tau * self._squared_norm))
        self._dual_gain = _RELAXATION * sigma / (1 + sigma)
        self._dual_gain[self.left_out] = 0
        self._dual_metric = np.sqrt(np.float32(self._tau) / sigma)  # makes moves of u comparable with those of x
        self._anderson.forget()

    def _to_dct(self, sinogram: F32) -> F32:
        """B times a sinogram, which is overwritten, as the DCT of each view."""
        sinogram /= self.grid.pixel_mm
        return np.asarray(fft.dct(self.term.apply(sinogram), axis=1, norm="ortho", overwrite_x=True))

    def _from_dct(self, spectrum: F32) -> F32:
        """The transpose of `_to_dct`."""
        scaled = spectrum / self.grid.pixel_mm
        return self.term.transposed(fft.idct(scaled, axis=1, norm="ortho", overwrite_x=True))

    def _primal_step(self, gradient: F32) -> F32:
        """x' from the `gradient` Kᵀ u, which is overwritten."""
        gradient *= np.float32(-self._tau)
        gradient += self._x
        self._image, prox_dual = self.prior.regularizer.prox(
            gradient, self._prox_weight, self._prox_dual, self.bounds, self._inner_iterations, self.system.threads
        )
        if prox_dual is not self._prox_dual:
            self._prox_dual[:] = prox_dual
        return self._image

    def _dual_step(self, projection: F32) -> None:
        """The rest of an iteration, from the `projection` A x'."""
        self._image_projected = self._to_dct(projection)
        projected_move = self._image_projected - self._projected
        move_squared, image_squared = _relax(self._x.reshape(-1), self._image.reshape(-1))

        # Each move measures the operator for free, so a norm that was guessed too low shows itself here.
        projected_squared = dot(projected_move * self.system.ramp, projected_move)
        if projected_squared > self._squared_norm * move_squared and move_squared > _ROUND_OFF * image_squared:
            self._squared_norm = _NORM_HEADROOM * projected_squared / move_squared
            self._set_steps()

        dual_move = self._image_projected + projected_move
        dual_move -= self._data
        dual_move -= self._dual
        dual_move *= self._dual_gain
        self._dual += dual_move
        projected_move *= np.float32(_RELAXATION)
        self._projected += projected_move

        self.iterations += 1
        if self.iterations % CYCLE == 0:
            self._accelerate()
        if self.iterations % CYCLE == 0 or self.iterations == 1:
            self._estimate_error()

    def _accelerate(self) -> None:
        move = np.subtract(self.state[: self._previous.size], self._previous, out=self._previous)
        move[self._x.size :].reshape(self._data.shape)[:] *= self._dual_metric
        self._anderson.improve(self._mixed_state, move)
        self._previous[:] = self.state[: self._previous.size]

    def _estimate_error(self) -> None:
        """Take the larger of two signs of what is left.

        One is how the image's movement dies away. The other is how far the dual lags behind the residual that it must
        become, which moves the image only slowly.
        """
        grid = self.grid
        monitored = slice(grid.margin, grid.size - grid.margin, grid.shown.size // _MONITORED_PX | 1)
        sample = grid.core_slices(self._image)[:, monitored, monitored].copy()
        image_norm = max(norm(sample), self.prior.norm_floor * math.sqrt(sample.size))
        image_error = self._monitor.remaining(sample, self.decay_iterations) / image_norm
        if math.isinf(image_error):
            return

        lag = self._dual - self._image_projected
        lag += self._data
        lag[self.left_out] = 0
        lag_squared = dot(lag * self.system.ramp, lag) / self._squared_norm * sample.size / self._x.size
        dual_lag = math.sqrt(lag_squared) / image_norm
        self.error = max(image_error, _LAG_SHARE * dual_lag)

        if not self.prior.regularizer.is_convex:
            self._shorten_step()
        elif self.iterations >= self._rebalanced_at + _REBALANCE_DECAYS * _DECAY_ITERATIONS * max(1, self._balance):
            self._rebalanced_at = self.iterations
            self._rebalance(self._monitor.last_movement / image_norm, dual_lag)

    def _shorten_step(self) -> None:
        """Where the penalty is not convex, a long step can circle the minimiser for ever."""
        if self.iterations >= self._rebalanced_at + _CIRCLING_ITERATIONS and self._balance > _LEAST_BALANCE:
            self._rebalanced_at = self.iterations
            self._balance /= 2
            self._set_steps()

    def _rebalance(self, image_movement: float, dual_lag: float) -> None:
        """Give the longer step to whichever of the image and the dual is behind."""
        may_double = self._balance < _MOST_BALANCE and self._inner_iterations < _MOST_INNER_ITERATIONS_TO_DOUBLE
        if image_movement > _IMAGE_BEHIND * dual_lag and may_double:
            self._balance *= 2
            self._set_steps()
        elif image_movement < _DUAL_BEHIND * dual_lag and self._balance > _LEAST_BALANCE:
            self._balance /= 2
            self._set_steps()


def iterate(solvers: Sequence[Solver], shared: Projector | None = None) -> None:
    """Take one iteration of solvers whose images are projected together.

    They either have one system, or have `shared` a projector. In that case their own work runs side by side on threads.
    """
    projector = shared or solvers[0].system.projector

    def for_each(step: Callable[[Solver, F32], Any], arrays: list[F32]) -> list[Any]:
        calls = [partial(step, solver, array) for solver, array in zip(solvers, arrays, strict=True)]
        return in_parallel(calls) if shared else [call() for call in calls]

    for solver in solvers:
        # Free the last iteration's arrays before their successors are made.
        solver._image = solver._image_projected = solver._x
    gradients = projector.back(for_each(Solver._from_dct, [solver._dual for solver in solvers]))
    images = for_each(Solver._primal_step, gradients)
    for_each(Solver._dual_step, projector.forward(images))
