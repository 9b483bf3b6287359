"""The same scan on two grids: the instrument that measures the similarity S at any alpha."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from napari_doublemodel.base.arrays import F32, Array, Mask, norm
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.base.threads import cores, split
from napari_doublemodel.choose.defaults import theta_of
from napari_doublemodel.choose.mask import region_mask
from napari_doublemodel.choose.records import SIMILARITY_PER_ERROR, Measurement, Preview, Step
from napari_doublemodel.choose.rotate import turn_back
from napari_doublemodel.choose.section import fits_grid, section_of
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.choose.similarity import SIMILARITIES
from napari_doublemodel.choose.zoom_problem import make_problem
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.solve.convergence import ConvergenceMonitor
from napari_doublemodel.solve.progress import share_done
from napari_doublemodel.solve.solver import CYCLE, MAX_ITERATIONS, TIGHT, Solver
from napari_doublemodel.zoom.coarse import Guess


class Precision(NamedTuple):
    """When a solve ends. Tiny alphas converge very slowly, and there it matters only that S is far too low."""

    error: float
    most_iterations: int


ROUGH = Precision(0.03, 60)
FAIR = Precision(0.012, 180)
FINAL = Precision(TIGHT, MAX_ITERATIONS)

# The pilot image has its contrast after this many iterations.
_PILOT_ITERATIONS = 12
# The data range of the similarity is this percentile of it, which ignores stray pixels.
_RANGE_PERCENTILE = 99.5
# The settings that only steer. A change of any other needs new twins.
_STEERING = {"target", "alpha", "controller", "theta_deg", "seed", "max_steps", "start_alpha", "gain", "band", "streak"}


class _Comparison(NamedTuple):
    """Of one slice."""

    similarity: float
    twin: F32
    """Turned back onto the first grid."""
    disagreement: F32


class Twins:
    """They keep their operators, their solutions and their curve, so that a later run on the same scan starts warm."""

    def __init__(self, scan: Scan, settings: Settings, region: Array | None = None, guess: Guess | None = None) -> None:
        self.problem = problem = make_problem(scan, settings, guess)
        self.region = None if region is None else region_mask(region, problem.shown)
        self.curve: dict[float, Step] = {}
        """What has been measured with all the views, by alpha."""
        self.suggestion: tuple[float, tuple[Step, ...]] | None = None
        """What held-out views came to, once they have been asked, and the steps on the way."""
        self.data_range = 0.0
        self.scored_share = 0.0
        """The share of the grid that the object's mask covers."""
        self.least_misfit = math.inf
        self._settings = settings
        self._pair, self.theta_deg = problem.pair(settings)
        self._monitor: ConvergenceMonitor[float] = ConvergenceMonitor(lambda a, b: abs(a - b), CYCLE)
        self._uncertainty = math.inf
        """How far S may yet move."""
        self._compared_at = 0
        """The iteration at which the twins were last compared."""
        self._comparisons: list[_Comparison] = []

    def fits(self, scan: Scan, settings: Settings, region: Array | None) -> bool:
        """Whether these twins are the ones that the arguments would make."""
        own = self.problem.scan
        if scan.geometry != own.geometry or not fits_grid(scan, settings):
            return False
        if settings.model_dump(exclude=_STEERING) != self._settings.model_dump(exclude=_STEERING):
            return False
        section = section_of(scan, settings)
        own_section = self.problem.section
        if region is not None and np.shape(region) == self.problem.shown.shape:
            region = region_mask(region, self.problem.shown)
        return (
            (section.grid, section.shown) == (own_section.grid, own_section.shown)
            and np.array_equal(section.data, own_section.data)
            and scan.stripes == own.stripes
            and np.array_equal(np.asarray(scan.support), np.asarray(own.support))
            and (theta_of(settings) == theta_of(self._settings) or settings.theta_deg == self.theta_deg)
            and np.array_equal(np.asarray(region), np.asarray(self.region))
        )

    @property
    def held_out_residuals(self) -> tuple[F32, F32]:
        """How each twin of the last measurement mispredicts the views that it left out."""
        first, second = self._pair.solvers
        return first.held_out_residual, second.held_out_residual

    @property
    def residual(self) -> F32:
        """What the last measurement's image does not explain of the sinogram, [view, column]."""
        return self.problem.residual(self._pair.solvers[0])

    @property
    def scored_mask(self) -> Mask:
        """[y, x]: where the twins are compared. The first measurement fixes it."""
        return self._mask

    def copy_of_first_solver(self) -> Solver:
        """It goes on from the last measurement, and does not disturb the twins."""
        first = self._pair.solvers[0]
        copy = self.problem.solver(0)
        if first.objective.outside is not None:
            copy.subtract(first.objective.outside)
        copy.start(self._pair.alpha, first.now.state)
        return copy

    @property
    def _error(self) -> float:
        """S follows faint noise, and can still be moving when the images look settled."""
        return max(self._pair.error, self._uncertainty / SIMILARITY_PER_ERROR)

    @property
    def _similarity(self) -> float:
        return float(np.mean([comparison.similarity for comparison in self._comparisons]))

    def measure(self, alpha: float, precision: Precision, held_out: Mask | None = None) -> Job[Measurement]:
        """Reconstruct both twins at `alpha`, from all views or all but some, and compare them."""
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

        images = pair.solvers[0].slices()
        step = self._step(alpha, images)
        if held_out is None:
            self.curve[alpha] = step
        self.least_misfit = min(self.least_misfit, step.residual)
        shown = self.problem.section.shown
        _, twin, disagreement = self._comparisons[shown]
        residual = self.residual if held_out is None else None
        return Measurement(step, images[shown].copy(), twin, disagreement * self._mask, held_out is not None, residual)

    def _step(self, alpha: float, images: F32) -> Step:
        prior = self.problem.prior
        relative = (images if len(images) > 1 else images[0]) / np.float32(prior.attenuation)
        differences = (norm(np.diff(relative, axis=axis)) for axis in range(relative.ndim))
        return Step(
            alpha=alpha,
            ssim=self._similarity,
            residual=self.problem.misfit(self._pair.solvers[0]),
            detail=math.hypot(*differences) * prior.attenuation,
            penalty=prior.regularizer.maps().penalty(relative) * prior.attenuation**prior.regularizer.degree,
            error=min(self._error, 1.0),
            iterations=self._pair.iterations,
        )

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
        """Compare the twins in each slice of the core."""
        images, twins = (solver.slices() for solver in self._pair.solvers)
        scale = np.float32(1 / self.data_range)
        compare = SIMILARITIES[self._settings.similarity]
        comparisons: dict[int, _Comparison] = {}

        def compare_slices(first: int, last: int) -> None:
            for index in range(first, last):
                twin = turn_back(twins[index], self.theta_deg)
                similarity, disagreement = compare(images[index] * scale, twin * scale, self._mask)
                comparisons[index] = _Comparison(similarity, twin, disagreement)

        split(compare_slices, len(images), cores())
        self._comparisons = [comparisons[index] for index in range(len(images))]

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
        return Preview(pair.alpha, first, second, self.theta_deg, share_done(self._error), similarity)

    def _run_pilot(self) -> Job[None]:
        """Fix the mask and the data range once, from a rough image that no controller or target affects."""
        yield from self._aim(self.problem.alphas.start)
        while self._pair.iterations < _PILOT_ITERATIONS:
            self._pair.advance()
            yield self._preview()
        pilot = self._pair.solvers[0]
        of_object = self.problem.scored_mask()
        self._mask = of_object if self.region is None else self.region
        smooth = gaussian_filter(pilot.slices(), (0, 1, 1))[:, of_object]
        data_range = self.problem.data_range(float(np.percentile(smooth, _RANGE_PERCENTILE)))
        if not data_range > 0:
            raise InputError(
                "The reconstruction is empty. Check that the data are line integrals, and that the grid "
                "covers the object."
            )
        self.least_misfit = self.problem.misfit(pilot)
        self.data_range = data_range
        self.scored_share = float(of_object.mean())
