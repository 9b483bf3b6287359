"""The same scan on two grids: the instrument that measures S(alpha)."""

import math
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter

from napari_doublemodel.base.arrays import Array, norm
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.base.threads import together
from napari_doublemodel.choose.defaults import theta_of
from napari_doublemodel.choose.mask import object_mask, region_mask
from napari_doublemodel.choose.problem import Problem
from napari_doublemodel.choose.records import Frame, Preview, Step
from napari_doublemodel.choose.rotate import turn_back
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.choose.similarity import SIMILARITIES
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.solve.pair import Pair
from napari_doublemodel.solve.solver import MAX_ITERATIONS, TIGHT, share_done

# (error estimate, most iterations). Tiny alphas converge very slowly, and there only the side matters.
Precision = tuple[float, int]
ROUGH: Precision = (0.025, 60)
FAIR: Precision = (0.01, 180)
FINAL: Precision = (TIGHT, MAX_ITERATIONS)

_PILOT_ITERATIONS = 12
_SHAPING = {
    "regularizer",
    "nonnegative",
    "max_attenuation",
    "weights",
    "size",
    "pixel_size_mm",
    "backend",
    "similarity",
}


class Twins:
    """Keeps its operators, solutions and curve, so that a later run on the same scan starts warm."""

    def __init__(self, scan: Scan, settings: Settings, region: Array | None = None) -> None:
        self.problem = problem = Problem(scan, settings)
        self.theta_deg = theta_of(settings)
        self.region = None if region is None else region_mask(region, problem.grid.shown)
        self.curve: dict[float, Step] = {}
        self.data_range = self.scored_share = 0.0
        self.least_residual = np.inf
        self._settings = settings
        # A single slice is a core of one.
        heights = problem.grid.heights
        self._core = heights.inner if heights else slice(0, 1)
        self._shown = scan.slab.shown - scan.slab.heights.core.start if scan.slab else 0
        self._pair = Pair(together([partial(problem.solver, 0), partial(problem.solver, self.theta_deg)]))

    def fits(self, scan: Scan, settings: Settings, region: Array | None) -> bool:
        """Whether these twins are the ones that the arguments would make."""
        own = self.problem.scan
        if region is not None and np.shape(region) == (self.problem.grid.shown.size,) * 2:
            region = region_mask(region, self.problem.grid.shown)
        return (
            scan.geometry == own.geometry
            and np.array_equal(scan.slab.data if scan.slab else scan.sinogram, self.problem.data)
            and (scan.slab and (scan.slab.grid, scan.slab.shown)) == (own.slab and (own.slab.grid, own.slab.shown))
            and settings.model_dump(include=_SHAPING) == self._settings.model_dump(include=_SHAPING)
            and scan.stripes == own.stripes
            and np.array_equal(np.asarray(scan.support), np.asarray(own.support))
            and theta_of(settings) == self.theta_deg
            and np.array_equal(region, self.region)  # type: ignore[arg-type]
        )

    def measure(self, alpha: float, precision: Precision) -> Job[Frame]:
        """Reconstruct both twins at `alpha` and compare them."""
        if not self.data_range:
            yield from self._calibrate()
        self._pair.aim(alpha)
        yield from self._refine(precision)
        first, second = self._pair.solvers
        images = first.slices(self._core)
        twins = [turn_back(image, self.theta_deg) for image in second.slices(self._core)]
        scale, prior = np.float32(1 / self.data_range), self.problem.prior
        compare = SIMILARITIES[self._settings.similarity].compare
        scores = [compare(a * scale, b * scale, self._mask) for a, b in zip(images, twins, strict=True)]
        relative = (images if len(images) > 1 else images[0]) / np.float32(prior.attenuation)
        step = Step(
            alpha=alpha,
            ssim=float(np.mean([score for score, _ in scores])),
            residual=first.misfit / self.problem.data_norm,
            detail=math.hypot(*(norm(np.diff(relative, axis=k)) for k in range(relative.ndim))) * prior.attenuation,
            penalty=prior.regularizer.penalty(relative) * prior.attenuation**prior.regularizer.degree,
            error=min(self._pair.error, 1.0),
            iterations=self._pair.iterations,
        )
        self.curve[alpha] = step
        self.least_residual = min(self.least_residual, step.residual)
        return Frame(step, images[self._shown].copy(), twins[self._shown], scores[self._shown][1] * self._mask)

    def _refine(self, precision: Precision) -> Job[None]:
        shown = slice(self._core.start + self._shown, self._core.start + self._shown + 1)
        for _ in self._pair.refine(*precision):
            first, second = (solver.slices(shown)[0] for solver in self._pair.solvers)
            yield Preview(self._pair.alpha, first, second, self.theta_deg, share_done(self._pair.error))

    def _calibrate(self) -> Job[None]:
        """Fix the mask and the data range once, from a pilot that no controller or target affects."""
        self._pair.aim(self.problem.span.start)
        yield from self._refine((0, _PILOT_ITERATIONS))
        pilot = self._pair.solvers[0]
        whole = object_mask(self.problem.scan, self.problem.grid.shown)
        self._mask = whole if self.region is None else self.region
        smooth = gaussian_filter(pilot.slices(self._core), (0, 1, 1))[:, whole]
        data_range = float(np.percentile(smooth, 99.5))
        if not data_range > 0:
            raise InputError(
                "The reconstruction is empty. Check that the data are line integrals, and that the grid "
                "covers the object."
            )
        self.least_residual = pilot.misfit / self.problem.data_norm
        self.data_range, self.scored_share = data_range, float(whole.mean())
