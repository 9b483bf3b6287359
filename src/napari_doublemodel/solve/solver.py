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
from typing import Any

import numpy as np
from scipy import fft

from napari_doublemodel.base.arrays import F32, Array, Mask, dot, norm
from napari_doublemodel.base.compiled import kernel
from napari_doublemodel.base.threads import in_parallel
from napari_doublemodel.projectors import Projector
from napari_doublemodel.solve.anderson import Anderson
from napari_doublemodel.solve.convergence import ConvergenceMonitor
from napari_doublemodel.solve.data_term import DataTerm
from napari_doublemodel.solve.interpolation import enlarged
from napari_doublemodel.solve.iterate import Iterate
from napari_doublemodel.solve.memory import memory_policy
from napari_doublemodel.solve.objective import Objective
from napari_doublemodel.solve.prior import Prior
from napari_doublemodel.solve.step_sizes import RELAXATION, StepSizes
from napari_doublemodel.solve.system import System

TIGHT = 0.004
"""The error estimate at which a result is within 0.5 % of the minimiser."""
MAX_ITERATIONS = 1500
CYCLE = 3
"""The iterations from one acceleration, and one estimate of the error, to the next."""

# How much of the dual's lag behind the residual still ends up in the image.
_LAG_SHARE = 2.0
# The error is judged on about this many pixels across, of those that are shown.
_MONITORED_PX = 128
# A move whose square is below this share of the image's is round-off.
_ROUND_OFF = 1e-8
# Blocks of this many values sum well in single precision.
_BLOCK = 2048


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
            old[j] += np.float32(RELAXATION) * move
        move_squared += np.float64(moves)
        image_squared += np.float64(values)
    return move_squared, image_squared


class Solver:
    """The iteration for one slice or slab: its `objective`, its `steps`, and where it stands `now`."""

    def __init__(self, system: System, measured: Array, prior: Prior, term: DataTerm | None = None) -> None:
        """The arguments are those of `Objective`."""
        self.objective = Objective(system, measured, prior, term)
        self.steps = StepSizes(self.objective)
        self.now = now = Iterate(self.objective)
        self.iterations = 0
        self.error = math.inf
        """An estimate of the relative distance to the minimiser."""

        policy = memory_policy(self.objective.grid)
        self._mixed_state = now.state if policy.mixes_prox_dual else now.without_prox_dual
        self._cycle_ago = np.zeros_like(now.x_and_dual)
        self._anderson = Anderson(self._mixed_state.size, self._cycle_ago.size, policy.anderson_states)
        self._monitor: ConvergenceMonitor[F32] = ConvergenceMonitor(lambda a, b: norm(a - b), CYCLE)

    def slices(self, which: slice = slice(None)) -> F32:
        """The core slices, or some of them, without the margin: [z, y, x] in attenuation per unit length."""
        objective = self.objective
        grid = objective.grid
        inner = slice(grid.margin, grid.size - grid.margin)
        stack = grid.core_slices(self.now.image)[which, inner, inner]
        shown = np.multiply(stack, np.float32(objective.prior.attenuation), order="C")
        return shown if objective.visible is None else shown * objective.visible

    @property
    def image(self) -> F32:
        """All that is solved for, in the grid's `shape`, in attenuation per unit length."""
        return self.now.image * np.float32(self.objective.prior.attenuation)

    def subtract(self, outside: Array) -> None:
        """From now on, fit the measured data less these line integrals."""
        self.objective.subtract(outside)
        self.error = math.inf

    @property
    def misfit(self) -> float:
        """|B (A x - y)|."""
        objective = self.objective
        return norm(self.now.image_projected - objective.data) * objective.prior.attenuation * objective.grid.pixel_mm

    @property
    def residual(self) -> F32:
        """B (y - A x), in line integrals."""
        objective = self.objective
        scale = objective.prior.attenuation * objective.grid.pixel_mm
        return np.asarray(fft.idct(objective.data - self.now.image_projected, axis=1, norm="ortho") * np.float32(scale))

    @property
    def held_out_residual(self) -> F32:
        """The residual on the views that are left out, [view, column, core row], in the solver's own units.

        It is filtered with the root of a ramp so that, by the Fourier slice theorem, its square follows the image's
        error.
        """
        objective = self.objective
        residual = self.now.image_projected[objective.left_out] - objective.data[objective.left_out]
        clear = objective.term.clear_rays(objective.left_out)
        if clear is not None and clear.any():
            # Rays that graze metal are predicted best with no regularization, and would outweigh the rest.
            residual = fft.dct(fft.idct(residual, axis=1, norm="ortho") * clear, axis=1, norm="ortho")
        root_ramp = np.sqrt(np.arange(residual.shape[1], dtype=np.float32))[:, None]
        # The outer rows of a slab cross slices that it does not determine.
        return np.asarray(fft.idct(objective.grid.core_rows(residual) * root_ramp, axis=1, norm="ortho"))

    def leave_out(self, views: Mask) -> None:
        """Fit all but these views from the next `start` on."""
        objective = self.objective
        returning = objective.left_out & ~views
        self.now.dual[returning] = self.now.projected[returning] - objective.data[returning]
        objective.left_out = views

    def start(self, alpha: float, state: F32 | None = None) -> None:
        """Aim at a new alpha, from `state` or else from where the solver is."""
        now = self.now
        self.steps.aim(alpha)
        self._anderson.forget()
        if state is not None:
            now.state[:] = state
        elif not now.dual.any():
            # One dual step from zero, so that the first image is already a filtered back-projection.
            now.dual[:] = -self.steps.dual_gain * self.objective.data / RELAXATION
        now.dual[self.objective.left_out] = 0
        self._cycle_ago[:] = now.x_and_dual
        self._monitor.restart()
        self.iterations = 0
        self.error = math.inf

    def state_from_coarse(self, coarse: "Solver") -> F32:
        """The state that continues what a solver of the same views has found on a coarser grid and detector."""
        guess = Iterate(self.objective)
        size = len(guess.x)
        guess.x[:] = enlarged(coarse.now.image, size)
        guess.projected[:] = self.objective.project(guess.x)
        # The dual is the residual, in lengths of the grid's pixels. The coarse detector has only its low frequencies.
        n_low = coarse.now.dual.shape[1]
        scale = math.sqrt(guess.dual.shape[1] / n_low) * size / len(coarse.now.x)
        guess.dual[:, :n_low] = coarse.now.dual * np.float32(scale)
        return guess.state

    def state_from_image(self, image: F32) -> F32:
        """The state that continues from an image on this grid, in attenuation per unit length."""
        objective = self.objective
        guess = Iterate(self.objective)
        guess.x[:] = image / objective.prior.attenuation
        guess.projected[:] = objective.project(guess.x)
        guess.dual[:] = guess.projected - objective.data
        return guess.state

    def is_done(self, tolerance: float, most_iterations: int = MAX_ITERATIONS) -> bool:
        """Whether the error estimate is within the tolerance, or the iterations are used up."""
        return self.error <= tolerance or self.iterations >= most_iterations

    def _primal_step(self, gradient: F32) -> F32:
        """x' from the `gradient` Kᵀ u, which is overwritten."""
        objective = self.objective
        now = self.now
        steps = self.steps
        gradient *= np.float32(-steps.tau)
        gradient += now.x
        if objective.slope is not None:
            gradient -= np.float32(steps.prox_weight) * objective.slope
        now.image, prox_dual = objective.prior.regularizer.maps().prox(
            gradient,
            steps.prox_weight,
            now.prox_dual,
            objective.bounds,
            steps.inner_iterations,
            objective.system.threads,
        )
        if prox_dual is not now.prox_dual:
            now.prox_dual[:] = prox_dual
        return now.image

    def _dual_step(self, projection: F32) -> None:
        """The rest of an iteration, from the `projection` A x'."""
        objective = self.objective
        now = self.now
        steps = self.steps
        now.image_projected = objective.to_dct(projection)
        projected_move = now.image_projected - now.projected
        move_squared, image_squared = _relax(now.x.reshape(-1), now.image.reshape(-1))

        # Each move measures the operator for free, so a norm that was guessed too low shows itself here.
        projected_squared = dot(projected_move * objective.system.ramp, projected_move)
        if projected_squared > steps.squared_norm * move_squared and move_squared > _ROUND_OFF * image_squared:
            steps.raise_norm(projected_squared / move_squared)
            self._anderson.forget()

        dual_move = now.image_projected + projected_move
        dual_move -= objective.data
        dual_move -= now.dual
        dual_move *= steps.dual_gain
        now.dual += dual_move
        projected_move *= np.float32(RELAXATION)
        now.projected += projected_move

        self.iterations += 1
        if self.iterations % CYCLE == 0:
            self._accelerate()
        if self.iterations % CYCLE == 0 or self.iterations == 1:
            self._estimate_error()

    def _accelerate(self) -> None:
        now = self.now
        move = np.subtract(now.x_and_dual, self._cycle_ago, out=self._cycle_ago)
        move[now.x.size :].reshape(self.objective.data.shape)[:] *= self.steps.dual_metric
        self._anderson.improve(self._mixed_state, move)
        self._cycle_ago[:] = now.x_and_dual

    def _estimate_error(self) -> None:
        """Take the larger of two signs of what is left.

        One is how the image's movement dies away. The other is how far the dual lags behind the residual that it must
        become, which moves the image only slowly.
        """
        objective = self.objective
        now = self.now
        steps = self.steps
        grid = objective.grid
        monitored = slice(grid.margin, grid.size - grid.margin, grid.shown.size // _MONITORED_PX | 1)
        sample = grid.core_slices(now.image)[:, monitored, monitored].copy()
        image_norm = max(norm(sample), objective.prior.norm_floor * math.sqrt(sample.size))
        image_error = self._monitor.remaining(sample, steps.decay_iterations) / image_norm
        if math.isinf(image_error):
            return

        lag = now.dual - now.image_projected
        lag += objective.data
        lag[objective.left_out] = 0
        lag_squared = dot(lag * objective.system.ramp, lag) / steps.squared_norm * sample.size / now.x.size
        dual_lag = math.sqrt(lag_squared) / image_norm
        self.error = max(image_error, _LAG_SHARE * dual_lag)

        if steps.rebalance(self.iterations, self._monitor.last_movement / image_norm, dual_lag):
            self._anderson.forget()


def iterate(solvers: Sequence[Solver], shared: Projector | None = None) -> None:
    """Take one iteration of solvers whose images are projected together.

    They either have one system, or have `shared` a projector. In that case their own work runs side by side on threads.
    """
    projector = shared or solvers[0].objective.system.projector

    def for_each(step: Callable[[Solver, F32], Any], arrays: list[F32]) -> list[Any]:
        calls = [partial(step, solver, array) for solver, array in zip(solvers, arrays, strict=True)]
        return in_parallel(calls) if shared else [call() for call in calls]

    for solver in solvers:
        # Free the last iteration's arrays before their successors are made.
        solver.now.image = solver.now.image_projected = solver.now.x
    gradients = projector.back(
        for_each(lambda solver, dual: solver.objective.from_dct(dual), [solver.now.dual for solver in solvers])
    )
    images = for_each(Solver._primal_step, gradients)
    for_each(Solver._dual_step, projector.forward(images))
