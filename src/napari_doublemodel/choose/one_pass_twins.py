"""The twins of one pass: two back-projections, which are made once and then regularized at any alpha.

To try an alpha on held-out views, one twin is made from the even views and compared with the back-projection of the odd
ones, in the norm of H. The other twin does the opposite. That needs no projector.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import fft

from napari_doublemodel.base.arrays import F32, Array, Mask, norm
from napari_doublemodel.base.jobs import Job, Progress, reporting
from napari_doublemodel.base.threads import cores, in_parallel
from napari_doublemodel.choose.defaults import theta_of
from napari_doublemodel.choose.held_out import squared_error
from napari_doublemodel.choose.one_pass_problem import (
    OnePassProblem,
    bounds_on,
    pixels_across,
    relative_alpha,
    taper_of,
)
from napari_doublemodel.choose.records import Measurement, Preview
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.choose.twins import Precision, Twins, step_of
from napari_doublemodel.scan.angles import arc_deg
from napari_doublemodel.scan.geometry import rotated
from napari_doublemodel.scan.grid import field_width_mm
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.solve.fbp import fbp
from napari_doublemodel.solve.fdk import back_project_views
from napari_doublemodel.solve.one_pass import (
    Effort,
    couples_slices,
    data_weights,
    filtered,
    regularize_slab,
    regularized_slice,
    worst,
)
from napari_doublemodel.solve.system import rays_per_pixel

# Half of the views leave this many times the noise, and need so many times the relative alpha.
_HALF_THE_VIEWS = math.sqrt(2)
# Views are held out in runs, of which a turn has at least so many for each pixel across the field.
_RUNS_PER_PIXEL = 1.5
_LEAST_NOISE_SHARE = 0.3


def _weighted(image: F32) -> F32:
    """The square root of H, times an image that is overwritten."""
    return filtered(image, np.sqrt(data_weights(*image.shape[:2])))


def _flatness(sinogram: Array, n_frequencies: int) -> float:
    """The power that alternates from view to view, over that which alternates in pairs of views.

    It is 1 for noise, and about 0.2 for moving edges. Only the first frequencies along the detector count.
    """
    spectrum = fft.dctn(sinogram.astype(np.float64), norm="ortho")[:, :n_frequencies]
    power = np.square(spectrum) @ np.arange(spectrum.shape[1])
    n_views = len(power)
    in_pairs = power[int(0.35 * n_views) : math.ceil(0.55 * n_views)].mean()
    return float(power[int(0.8 * n_views) :].mean() / in_pairs) if in_pairs else 1.0


class OnePassTwins(Twins):
    """Their images are [y, x] or [y, x, z], in attenuation per unit length."""

    def __init__(self, scan: Scan, settings: Settings, region: Array | None = None) -> None:
        super().__init__(OnePassProblem(scan, settings), settings, region)
        self.theta_deg = theta_of(settings)
        self._turns_deg = (0.0, self.theta_deg)
        problem = self.problem
        self._bounds = [bounds_on(problem.section, scan.geometry, problem.prior, each) for each in self._turns_deg]
        self._of_all: list[F32] = []
        """Each twin's back-projection."""
        self._even_less_odd: list[F32] = []
        self._residuals: list[F32] = []

    @property
    def _density(self) -> float:
        """The views in a full turn, for each pixel across the field."""
        geometry = self.problem.scan.geometry
        views_in_turn = geometry.shape[0] * 360 / max(arc_deg(geometry.angles_deg), 1)
        return views_in_turn / pixels_across(geometry, self.problem.grid)

    def views_to_hold_out(self) -> Mask:
        """Every other view. In a dense scan a view shares its neighbours' errors, so they leave with it."""
        by_angle = np.argsort(np.argsort(self.problem.scan.geometry.angles_deg))
        run = max(1, min(int(self._density / _RUNS_PER_PIXEL), by_angle.size // 8))
        return np.asarray(by_angle // run % 2 == 1)

    @property
    def held_out_residuals(self) -> tuple[F32, F32]:
        first, second = self._residuals
        return first, second

    def held_out_error(self, first: F32, second: F32) -> float:
        return squared_error(first, second)

    def without_bias(self, alpha: float) -> float:
        """Half of the views leave streaks that all of them do not, so they ask for more where the views are few."""
        problem = self.problem
        by_angle = problem.scan.sinogram[np.argsort(problem.scan.geometry.angles_deg)]
        flatness = _flatness(by_angle, pixels_across(problem.scan.geometry, problem.grid))
        # Very few views have a flat spectrum with or without noise, so their number counts too.
        from_count = min(0.8 * self._density**1.3, 1.0)
        from_spectrum = min(1.6 * flatness, 1.0) ** min(max(2 - self._density, 0.0), 1.0)
        return alpha * problem.prior.regularizer.one_pass_bias(max(from_count * from_spectrum, _LEAST_NOISE_SHARE))

    def _back_project(self, signs: F32, theta_deg: float) -> Generator[float, None, F32]:
        """Each view is multiplied by its sign."""
        data = self.problem.section.data
        geometry = rotated(self.problem.scan.geometry, theta_deg)
        grid = self.problem.grid.turned(theta_deg)
        taper = taper_of(self._settings)
        if not grid.in_3d:
            yield 0.0
            return fbp(data * signs[:, None], geometry, grid, taper)

        def read(views: range) -> Array:
            part = slice(views.start, views.stop)
            return np.asarray(data[part].transpose(2, 0, 1) * signs[part, None])

        with_margins = grid.of_same_kind(grid.shown, replace(grid.along_axis, core=grid.along_axis.slices))
        voxels = yield from back_project_views(read, geometry, with_margins, taper, cores())
        return voxels[:, :]

    def _both_back_projections(self, negated: Mask, text: str) -> Job[list[F32]]:
        signs = np.where(negated, -1, 1).astype(np.float32)
        images = []
        for theta_deg in self._turns_deg:
            images.append((yield from reporting(self._back_project(signs, theta_deg), text)))
        return images

    def _regularize(self, images: list[F32], alpha: float, most_error: float) -> Job[Effort]:
        """The first twin's, or both, in place."""
        problem = self.problem
        prior = problem.prior
        relative = relative_alpha(alpha, problem.scan.geometry, problem.grid, prior)
        efforts = [Effort()]
        if problem.grid.in_3d and couples_slices(prior):
            for image, bounds in zip(images, self._bounds, strict=False):
                work = regularize_slab(image, relative, prior, bounds, most_error, cores())
                efforts.append((yield from reporting(work, f"Regularizing at alpha = {alpha:.3g}")))
            return worst(efforts)
        for slices in zip(*(np.moveaxis(np.atleast_3d(image), 2, 0) for image in images), strict=True):
            yield Progress(f"Regularizing at alpha = {alpha:.3g}")
            pairs = zip(slices, self._bounds, strict=False)
            solved = in_parallel(
                [partial(regularized_slice, b, relative, prior, bounds, most_error) for b, bounds in pairs]
            )
            for each, (image, effort) in zip(slices, solved, strict=True):
                each[:] = image
                efforts.append(effort)
        return worst(efforts)

    def _core(self, image: F32) -> F32:
        return np.ascontiguousarray(self.problem.grid.core_slices(image))

    def _misfit(self, image: F32, back_projection: F32) -> float:
        """An estimate of |A x - y| / |y|: the data term, and the noise of the rays that outnumber the pixels."""
        problem = self.problem
        geometry = problem.scan.geometry
        grid = problem.grid
        shown = problem.section.shown
        removed = _weighted(self._core(image)[shown] - self._core(back_projection)[shown])
        grids_in_field = max(1.0, field_width_mm(geometry) / (grid.size * grid.pixel_mm)) ** 2
        in_image = norm(removed) ** 2 * rays_per_pixel(geometry, grid) * grid.pixel_mm**2 * grids_in_field
        beyond_image = problem.sigma**2 * max(0.0, problem.n_rays - pixels_across(geometry, grid) ** 2)
        return math.sqrt(in_image + beyond_image) / problem.data_norm

    def measure(self, alpha: float, precision: Precision, held_out: Mask | None = None) -> Job[Measurement]:
        if not self._of_all:
            none = np.zeros(len(self.problem.scan.sinogram), bool)
            of_all = yield from self._both_back_projections(none, "Back-projecting the twins")
            self._fix_scale(self._core(of_all[0]))
            self._of_all = of_all
        if held_out is None:
            images = [each.copy() for each in self._of_all]
            effort = (yield from self._regularize(images, alpha, precision.error)) if alpha else Effort()
        else:
            if not self._even_less_odd:
                first, second = yield from self._both_back_projections(held_out, "Back-projecting half of the views")
                self._even_less_odd = [first, -second]
            halves = list(zip(self._of_all, self._even_less_odd, strict=True))
            images = [whole + difference for whole, difference in halves]
            effort = yield from self._regularize(images, _HALF_THE_VIEWS * alpha, precision.error)
            self._residuals = [
                self._residual(image, whole - difference)
                for image, (whole, difference) in zip(images, halves, strict=True)
            ]

        first, second = map(self._core, images)
        self._compare_slices(first, second)
        shown = self.problem.section.shown
        misfit = self._misfit(images[0], self._of_all[0])
        step = step_of(self.problem.prior, alpha, first, misfit, *effort, self._similarity)
        yield Preview(alpha, first[shown], second[shown], self.theta_deg, 1.0, lambda _: step, step.ssim)
        return self._measurement(step, first, held_out is not None, None)

    def _residual(self, image: F32, of_other_half: F32) -> F32:
        """[y, x, z] of the core, in units of the typical attenuation."""
        residual = self._core(of_other_half - image) / np.float32(self.problem.prior.attenuation)
        return _weighted(np.moveaxis(residual, 0, 2))

    def changes_from(self, added: F32, factors: Sequence[float], alpha: float) -> Job[list[F32]]:
        images = [self._of_all[0] + np.float32(factor) * added for factor in (0, *factors)]
        for image in images:
            yield from self._regularize([image], alpha, 0.0)
        return [image - images[0] for image in images[1:]]
