"""The twins of the iterative solver. They keep their operators and their solutions, and so start warm."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from napari_doublemodel.base.arrays import F32, Array, Mask
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.choose.held_out import held_out_views, three_distances
from napari_doublemodel.choose.limits import least_even_alpha
from napari_doublemodel.choose.records import SIMILARITY_PER_ERROR, Measurement, Preview
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.choose.twins import Precision, Twins, step_of
from napari_doublemodel.choose.zoom_problem import make_problem
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.solve.convergence import ConvergenceMonitor
from napari_doublemodel.solve.progress import share_done
from napari_doublemodel.solve.solver import CYCLE, Solver, iterate
from napari_doublemodel.zoom.coarse import Guess

# The pilot image has its contrast after this many iterations.
_PILOT_ITERATIONS = 12
# The solver's own error estimate is blind to a small change of the data, so each solve takes this many decay times.
_DECAYS = 4
_MOST_ITERATIONS = 400


def _settled(solver: Solver, done: int, n_solves: int) -> Job[F32]:
    """`done` counts the earlier solves, for the progress bar."""
    count = min(round(_DECAYS * solver.steps.decay_iterations), _MOST_ITERATIONS)
    for iteration in range(count):
        iterate([solver])
        yield Progress("Measuring small features", (done + iteration / count) / n_solves)
    return solver.image


class IterativeTwins(Twins):
    """Two solvers that advance together."""

    def __init__(self, scan: Scan, settings: Settings, region: Array | None = None, guess: Guess | None = None) -> None:
        super().__init__(make_problem(scan, settings, guess), settings, region)
        self._pair, self.theta_deg = self.problem.pair(settings)
        self._monitor: ConvergenceMonitor[float] = ConvergenceMonitor(lambda a, b: abs(a - b), CYCLE)
        self._uncertainty = math.inf
        """How far S may yet move."""
        self._compared_at = 0
        """The iteration at which the twins were last compared."""

    def views_to_hold_out(self) -> Mask:
        return held_out_views(self.problem.averaging.geometry, self.problem.grid.shown.size)

    @property
    def held_out_residuals(self) -> tuple[F32, F32]:
        first, second = self._pair.solvers
        return first.held_out_residual, second.held_out_residual

    def held_out_error(self, first: F32, second: F32) -> float:
        return three_distances(first, second)

    def without_bias(self, alpha: float) -> float:
        """Held-out views cannot see errors that no view measures, so they ask for less where the views are few."""
        problem = self.problem
        doublings = problem.prior.regularizer.bias_correction(problem.sparsity)
        least = least_even_alpha(problem.averaging.geometry, problem.grid, problem.prior)
        return max(float(alpha * 2**doublings), least)

    @property
    def residual(self) -> F32:
        """What the last measurement's image does not explain of the sinogram, [view, column]."""
        return self.problem.residual(self._pair.solvers[0])

    def copy_of_first_solver(self) -> Solver:
        """It goes on from the last measurement, and does not disturb the twins."""
        first = self._pair.solvers[0]
        copy = self.problem.solver(0)
        if first.objective.outside is not None:
            copy.subtract(first.objective.outside)
        copy.objective.slope = first.objective.slope
        copy.start(self._pair.alpha, first.now.state)
        return copy

    def changes_from(self, added: F32, factors: Sequence[float], alpha: float) -> Job[list[F32]]:
        solver = self.copy_of_first_solver()
        (projections,) = solver.objective.system.projector.forward([added])
        without = yield from _settled(solver, 0, 1 + len(factors))
        start = solver.now.state.copy()
        outside = 0 if solver.objective.outside is None else solver.objective.outside
        changes = []
        for done, factor in enumerate(factors, 1):
            solver.subtract(outside - factor * projections)
            solver.start(alpha, start)
            changes.append((yield from _settled(solver, done, 1 + len(factors))) - without)
        return changes

    @property
    def _error(self) -> float:
        """S follows faint noise, and can still be moving when the images look settled."""
        return max(self._pair.error, self._uncertainty / SIMILARITY_PER_ERROR)

    def measure(self, alpha: float, precision: Precision, held_out: Mask | None = None) -> Job[Measurement]:
        pair = self._pair
        if not self.data_range:
            yield from self._run_pilot()
        pair.leave_out(np.zeros_like(pair.solvers[0].objective.left_out) if held_out is None else held_out)
        yield from self._aim(alpha, held_out)
        while pair.iterations % CYCLE or (
            self._error > precision.error and pair.iterations < precision.most_iterations
        ):
            pair.advance()
            yield self._preview()
        if self._compared_at != pair.iterations or not self._comparisons:
            self._compare()

        first = pair.solvers[0]
        images = first.slices()
        step = step_of(
            self.problem.prior,
            alpha,
            images,
            self.problem.misfit(first),
            self._error,
            pair.iterations,
            self._similarity,
        )
        return self._measurement(step, images, held_out is not None, self.residual if held_out is None else None)

    def _aim(self, alpha: float, held_out: Mask | None = None) -> Job[None]:
        yield from self.problem.follow(self._pair, self.theta_deg, alpha, held_out)
        if alpha != self._pair.alpha:
            self._monitor.restart()
            self._uncertainty = math.inf
            self._compared_at = 0
            self._comparisons = []
        for _ in self._pair.aim(alpha):
            yield Progress("Starting on a coarse grid")

    def _compare(self) -> None:
        self._compare_slices(*(solver.slices() for solver in self._pair.solvers))

    def _preview(self) -> Preview:
        """The twins as they are now. At the end of each cycle this also takes a reading of S."""
        pair = self._pair
        similarity = None
        if self.data_range and pair.iterations % CYCLE == 0:
            self._compare()
            similarity = self._similarity
            self._uncertainty = self._monitor.remaining(similarity, pair.solvers[0].steps.decay_iterations)
            self._compared_at = pair.iterations
        shown = self.problem.section.shown
        first, second = (solver.slices(slice(shown, shown + 1))[0] for solver in pair.solvers)
        misfit = self.problem.misfit(pair.solvers[0])
        as_step = partial(step_of, self.problem.prior, pair.alpha, first[None], misfit, self._error, pair.iterations)
        return Preview(pair.alpha, first, second, self.theta_deg, share_done(self._error), as_step, similarity)

    def _run_pilot(self) -> Job[None]:
        """Fix the mask and the data range once, from a rough image that no controller or target affects."""
        yield from self._aim(self.problem.alphas.start)
        while self._pair.iterations < _PILOT_ITERATIONS:
            self._pair.advance()
            yield self._preview()
        pilot = self._pair.solvers[0]
        self.least_misfit = self.problem.misfit(pilot)
        self._fix_scale(pilot.slices())
