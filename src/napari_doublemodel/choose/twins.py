"""The same scan on two grids: the instrument that measures S(alpha)."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter

from napari_doublemodel.base.arrays import F32, Array, Mask, norm
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.base.threads import cores, split
from napari_doublemodel.choose.defaults import theta_of
from napari_doublemodel.choose.mask import object_mask, region_mask
from napari_doublemodel.choose.problem import Problem
from napari_doublemodel.choose.records import SIMILARITY_PER_ERROR, Frame, Preview, Step
from napari_doublemodel.choose.rotate import turn_back
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.choose.similarity import SIMILARITIES
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.solve.gauge import Gauge
from napari_doublemodel.solve.solver import CYCLE, MAX_ITERATIONS, TIGHT, share_done

# (error estimate, most iterations). Tiny alphas converge very slowly, and there only the side matters.
Precision = tuple[float, int]
ROUGH: Precision = (0.03, 60)
FAIR: Precision = (0.012, 180)
FINAL: Precision = (TIGHT, MAX_ITERATIONS)

# The pilot has its contrast by then. Its data range is this percentile, which ignores stray pixels.
_PILOT_ITERATIONS = 12
_RANGE_PERCENTILE = 99.5
# The settings whose change needs new twins.
_SHAPING = {
    "regularizer",
    "nonnegative",
    "max_attenuation",
    "weights",
    "size",
    "pixel_size_mm",
    "average_views",
    "backend",
    "similarity",
}


class Twins:
    """Keeps its operators, solutions and curve, so that a later run on the same scan starts warm."""

    def __init__(self, scan: Scan, settings: Settings, region: Array | None = None) -> None:
        self.problem = problem = Problem(scan, settings)
        self.region = None if region is None else region_mask(region, problem.grid.shown)
        self.curve: dict[float, Step] = {}
        self.suggestion: tuple[float, tuple[Step, ...]] | None = None
        """What held-out views came to, once they have been asked, and the steps on the way."""
        self.data_range = self.scored_share = 0.0
        self.least_residual = np.inf
        self._settings = settings
        # A single slice is a core of one.
        self._core = scan.slab.heights.inner if scan.slab else slice(0, 1)
        self._shown = scan.slab.shown - scan.slab.heights.core.start if scan.slab else 0
        self._pair, self.theta_deg = problem.pair(settings)
        self._gauge: Gauge[float] = Gauge(lambda a, b: abs(a - b), CYCLE)
        self._doubt = math.inf
        self._doubt_at = 0
        """How far S may yet move, and the iteration at which that was judged."""
        self._compared: list[tuple[float, F32, F32]] = []

    def fits(self, scan: Scan, settings: Settings, region: Array | None) -> bool:
        """Whether these twins are the ones that the arguments would make."""
        own = self.problem.scan
        shown = self.problem.grid.shown
        if region is not None and np.shape(region) == shown.shape:
            region = region_mask(region, shown)
        return (
            scan.geometry == own.geometry
            and np.array_equal(scan.slab.data if scan.slab else scan.sinogram, self.problem.data)
            and (scan.slab and (scan.slab.grid, scan.slab.shown)) == (own.slab and (own.slab.grid, own.slab.shown))
            and settings.model_dump(include=_SHAPING) == self._settings.model_dump(include=_SHAPING)
            and scan.stripes == own.stripes
            and np.array_equal(np.asarray(scan.support), np.asarray(own.support))
            and (theta_of(settings) == theta_of(self._settings) or settings.theta_deg == self.theta_deg)
            and np.array_equal(np.asarray(region), np.asarray(self.region))
        )

    @property
    def held_out_misses(self) -> tuple[F32, F32]:
        """How each twin of the last measurement mispredicts the views that it left out."""
        first, second = self._pair.solvers
        return first.held_out_miss, second.held_out_miss

    @property
    def misfit(self) -> F32:
        """What the last measurement's image does not explain of the sinogram."""
        return self.problem.misfit(self._pair.solvers[0])

    @property
    def _error(self) -> float:
        """S follows faint noise, and can still be moving when the images look settled."""
        return max(self._pair.error, self._doubt / SIMILARITY_PER_ERROR)

    def measure(self, alpha: float, precision: Precision, without: Mask | None = None) -> Job[Frame]:
        """Reconstruct both twins at `alpha`, from all views or all but some, and compare them."""
        if not self.data_range:
            yield from self._calibrate()
        self._pair.leave_out(np.zeros(len(self.problem.fitted), bool) if without is None else without)
        yield from self._aim(alpha)
        while (self._error > precision[0] and self._pair.iterations < precision[1]) or self._pair.iterations % CYCLE:
            self._pair.advance()
            yield self._look()
        if self._doubt_at != self._pair.iterations or not self._compared:
            self._compare()
        first = self._pair.solvers[0]
        prior = self.problem.prior
        images = first.slices(self._core)
        relative = (images if len(images) > 1 else images[0]) / np.float32(prior.attenuation)
        step = Step(
            alpha=alpha,
            ssim=float(np.mean([score for score, _, _ in self._compared])),
            residual=self.problem.residual(first),
            detail=math.hypot(*(norm(np.diff(relative, axis=k)) for k in range(relative.ndim))) * prior.attenuation,
            penalty=prior.regularizer.penalty(relative) * prior.attenuation**prior.regularizer.degree,
            error=min(self._error, 1.0),
            iterations=self._pair.iterations,
        )
        if without is None:
            self.curve[alpha] = step
        self.least_residual = min(self.least_residual, step.residual)
        _, twin, apart = self._compared[self._shown]
        return Frame(step, images[self._shown].copy(), twin, apart * self._mask, partial=without is not None)

    def _aim(self, alpha: float) -> Job[None]:
        if alpha != self._pair.alpha:
            self._gauge.restart()
            self._doubt = math.inf
            self._doubt_at = 0
            self._compared = []
        for _ in self._pair.aim(alpha):
            yield Progress("Starting on a coarse grid")

    def _compare(self) -> None:
        """Each slice's score, its twin turned back, and where they disagree."""
        images, twins = (solver.slices(self._core) for solver in self._pair.solvers)
        scale = np.float32(1 / self.data_range)
        compare = SIMILARITIES[self._settings.similarity].compare
        compared: dict[int, tuple[float, F32, F32]] = {}

        def work(first: int, last: int) -> None:
            for index in range(first, last):
                twin = turn_back(twins[index], self.theta_deg)
                score, apart = compare(images[index] * scale, twin * scale, self._mask)
                compared[index] = score, twin, apart

        split(work, len(images), cores())
        self._compared = [compared[index] for index in range(len(images))]

    def _look(self) -> Preview:
        """Take a reading of S at the end of each cycle."""
        pair = self._pair
        score = None
        if self.data_range and pair.iterations % CYCLE == 0:
            self._compare()
            score = float(np.mean([each for each, _, _ in self._compared]))
            self._doubt = self._gauge.remaining(score, pair.solvers[0].least_decay)
            self._doubt_at = pair.iterations
        shown = slice(self._core.start + self._shown, self._core.start + self._shown + 1)
        first, second = (solver.slices(shown)[0] for solver in pair.solvers)
        return Preview(pair.alpha, first, second, self.theta_deg, share_done(self._error), score)

    def _calibrate(self) -> Job[None]:
        """Fix the mask and the data range once, from a pilot that no controller or target affects."""
        yield from self._aim(self.problem.span.start)
        while self._pair.iterations < _PILOT_ITERATIONS:
            self._pair.advance()
            yield self._look()
        pilot = self._pair.solvers[0]
        whole = object_mask(self.problem.scan, self.problem.grid.shown)
        self._mask = whole if self.region is None else self.region
        smooth = gaussian_filter(pilot.slices(self._core), (0, 1, 1))[:, whole]
        data_range = float(np.percentile(smooth, _RANGE_PERCENTILE))
        if not data_range > 0:
            raise InputError(
                "The reconstruction is empty. Check that the data are line integrals, and that the grid "
                "covers the object."
            )
        self.least_residual = self.problem.residual(pilot)
        self.data_range = data_range
        self.scored_share = float(whole.mean())
