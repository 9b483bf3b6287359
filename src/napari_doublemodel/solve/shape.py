"""Finding the shape of a part of one material, on a coarse grid.

With the share of material x, the attenuation mu, the corrected line integrals y and the ramp filter F, it minimises

    |F^½ (A x - y / mu)|² / (2 views) + alpha R(x),    0 <= x <= 1,

where R is that of `regularizers.one_material`. The well in R is deepened slowly, since a deep one traps the first
blurred image. The iteration is FISTA: Beck and Teboulle, SIAM J. Imaging Sci. 2 (2009). Lengths are in pixels.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter

from napari_doublemodel.base.arrays import F32, Array, Mask, dot, norm
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.scan.angles import angular_weights_rad, is_short_arc, spread_views
from napari_doublemodel.scan.geometry import Geometry, column_mm, select_views, unbinned
from napari_doublemodel.scan.grid import Grid, resample_mask
from napari_doublemodel.solve.bounds import Bounds
from napari_doublemodel.solve.interpolation import binned_columns, enlarged
from napari_doublemodel.solve.material import Material
from napari_doublemodel.solve.outline import outline_of
from napari_doublemodel.solve.regularizers.one_material import penalty, prox_with_well

# The shape is found on a grid of at most this size, and refined on one of at most twice that.
_COARSE_PX = 140
_MOST_VIEWS = 64
# alpha is this, or this share of the noise in the gradient where that is more.
_LEAST_ALPHA = 1e-3
_ALPHA_PER_NOISE = 0.15
# The depths of the well in turn, and the iterations with each.
_WELLS = (0.2, 0.4, 0.6, 0.8, 1.0)
_FINE_WELLS = (0.3, 0.4, 0.5)
_ITERATIONS = 80
_FINE_ITERATIONS = 100
# A start from the outline has nothing beyond it but this margin, and has material between these depths.
_MARGIN_PX = 0.6
_RIM_PX = (1.0, 2.5)
# A smooth outline is kept to the end, unless that raises the energy by more than this factor.
_COST_OF_KEEPING = 1.8
# The smoothing that makes random blobs, as a share of the grid.
_BLOB = 0.05
# Neighbouring views stop overlapping where the frequency times their angle times the grid's size is one over this.
_OVERLAP = 2.5
_POWER_ITERATIONS = 10
_NORM_HEADROOM = 1.1
# The hardening is fitted again, and the caller gets a turn, after so many iterations.
_ROUND = 10
# The correction takes at most this share off the thinnest paths.
_MOST_HARDENING = 0.5


class Hold(float, Enum):
    """How long the outline confines a trial: while the well is shallower than this."""

    NEVER = 0.0
    AT_FIRST = 0.7
    ALWAYS = math.inf


@dataclass(eq=False)
class Trial:
    """One try at the shape: with one material, and with or without the outline."""

    material: Material
    image: F32
    hold: Hold
    energy: float = math.inf
    """What is minimised, in the units of the line integrals, so that different materials compare."""


class ShapeFinder:
    """The scan on a coarser grid, with fewer views and wider columns. One thread at a time may use it."""

    def __init__(
        self, measured: Array, geometry: Geometry, grid: Grid, inside: Mask, most_px: int = _COARSE_PX
    ) -> None:
        """`measured` has the grid's `data_shape`, and the part lies `inside` a mask [y, x]."""
        self.grid = grid.resized(min(grid.size, most_px))
        by_angle = np.argsort(np.mod(geometry.angles_deg, 360))
        views = by_angle[spread_views(len(measured), min(most_px // 2, _MOST_VIEWS))]
        binning = max(1, round(self.grid.pixel_mm / column_mm(geometry)))
        self.geometry = replace(unbinned(select_views(geometry, views)), binning=binning)
        self.measured = binned_columns(measured[views], binning).astype(np.float32)
        self._bounds = Bounds(0.0, 1.0, resample_mask(inside, self.grid.size).astype(np.float32))
        self._projector = make_projector("numba", self.geometry, self.grid, stacked=True)
        self._ramp = self._ramp_filter()
        self._step = 1 / (_NORM_HEADROOM * self._squared_norm())
        self._outline, self.has_smooth_outline = self._outline_bounds()

    def _ramp_filter(self) -> F32:
        """F / views, for the cosine transform of each view."""
        n_views, n_columns = self.geometry.shape
        columns_per_px = self.grid.pixel_mm / column_mm(self.geometry)
        cycles_per_px = np.maximum(np.arange(n_columns), 0.7) / (2 * n_columns) * columns_per_px
        highest = 1 / (_OVERLAP * self.grid.size * np.median(angular_weights_rad(self.geometry.angles_deg)) + 1)
        ramp = np.minimum(cycles_per_px, highest) / (n_views * columns_per_px)
        return np.expand_dims(ramp, tuple(range(1, self.measured.ndim - 1))).astype(np.float32)

    def _filtered(self, sinogram: F32) -> F32:
        return np.asarray(fft.idct(fft.dct(sinogram, axis=1) * self._ramp, axis=1, overwrite_x=True))

    def _squared_norm(self) -> float:
        """The largest eigenvalue of Aᵀ F A / views, by power iteration."""
        image = np.random.default_rng(0).standard_normal(self.grid.shape, np.float32)
        for _ in range(_POWER_ITERATIONS):
            (projection,) = self._projector.forward([image / np.float32(norm(image))])
            (image,) = self._projector.back([self._filtered(projection) / np.float32(self.grid.pixel_mm**2)])
        return norm(image)

    def _outline_bounds(self) -> tuple[tuple[F32, F32] | None, bool]:
        """The least and the most that each pixel holds if the outline is right, and whether it is smooth throughout."""
        if not is_short_arc(self.geometry.angles_deg):
            return None, False
        extent = self.grid.along_axis
        rows = np.atleast_3d(self.measured)
        lower, upper = np.zeros(self.grid.shape, np.float32), np.ones(self.grid.shape, np.float32)
        are_smooth = []
        for index, height in enumerate(extent.slices):
            row = min(max(height - extent.rows.start, 0), rows.shape[2] - 1)
            if (outline := outline_of(rows[..., row], self.geometry, self.grid)) is not None:
                depth_px = outline.depth_px
                np.atleast_3d(upper)[..., index] = np.clip(depth_px + _MARGIN_PX, 0, 1)
                np.atleast_3d(lower)[..., index] = (depth_px > _RIM_PX[0]) & (depth_px < _RIM_PX[1])
                are_smooth.append(outline.is_smooth)
        return ((self._bounds.apply(lower), upper), all(are_smooth)) if are_smooth else (None, False)

    def trials(self, material: Material) -> list[Trial]:
        """The starts whose energies can be compared."""
        holds = [Hold.NEVER] if self._outline is None else [Hold.NEVER, Hold.AT_FIRST]
        return [Trial(material, np.zeros(self.grid.shape, np.float32), hold) for hold in holds]

    def _alpha(self, material: Material) -> float:
        noise_px = material.noise / math.sqrt(self.geometry.binning) / (material.attenuation * self.grid.pixel_mm)
        gradient_noise = noise_px * math.sqrt(len(self.measured) * float(np.mean(self._ramp**2)))
        return max(_LEAST_ALPHA, _ALPHA_PER_NOISE * gradient_noise)

    def _with_hardening(self, material: Material, lengths_mm: F32) -> Material:
        """Fitted by least squares. y³ is made orthogonal to y, so that the mean attenuation stays as it is."""
        shadows = self.measured - np.float32(material.air)
        cubed = np.maximum(shadows, 0) ** 3
        overlap = dot(cubed, shadows) / dot(shadows, shadows)
        bend = cubed - np.float32(overlap) * shadows
        filtered = self._filtered(bend)
        missing = np.float32(material.attenuation) * lengths_mm - shadows
        cubic = dot(missing, filtered) / (dot(bend, filtered) or math.inf)
        cubic = min(max(cubic, 0.0), _MOST_HARDENING / (overlap or math.inf))
        return replace(material, linear=1 - cubic * overlap, cubic=cubic)

    def _lengths_mm(self, material: Material) -> F32:
        """Of each ray's path through the material."""
        return material.linearised(self.measured) / np.float32(material.attenuation)

    def descend(
        self,
        trials: Sequence[Trial],
        iterations: int,
        wells: Sequence[float] = _WELLS,
        *,
        fits_hardening: bool = False,
    ) -> Generator[None, None, None]:
        """Take so many `iterations` with each depth of the well. The trials share the projector and nothing else."""
        ahead = [trial.image.copy() for trial in trials]
        duals = [np.zeros((image.ndim, *image.shape), np.float32) for image in ahead]
        lengths_mm = [self._lengths_mm(trial.material) for trial in trials]
        weights = [self._step * self._alpha(trial.material) for trial in trials]
        scale = np.float32(self._step / self.grid.pixel_mm**2)
        for count, well in enumerate(np.repeat(wells, iterations), 1):
            projections = self._projector.forward(ahead)
            if count % _ROUND == 0:
                yield
            if fits_hardening and count % _ROUND == 0:
                for index, trial in enumerate(trials):
                    trial.material = self._with_hardening(trial.material, projections[index])
                    lengths_mm[index] = self._lengths_mm(trial.material)

            residuals = [self._filtered(each - length) for each, length in zip(projections, lengths_mm, strict=True)]
            momentum = np.float32((count - 1) / (count + 2))
            for index, (trial, gradient) in enumerate(zip(trials, self._projector.back(residuals), strict=True)):
                moved = ahead[index] - scale * gradient
                image, duals[index] = prox_with_well(moved, weights[index], duals[index], self._bounds, float(well))
                if self._outline is not None and well < trial.hold:
                    np.clip(image, *self._outline, out=image)
                ahead[index] = image + momentum * (image - trial.image)
                trial.image = image
        self._score(trials)

    def _score(self, trials: Sequence[Trial]) -> None:
        for trial, projection in zip(trials, self._projector.forward([each.image for each in trials]), strict=True):
            residual_px = (projection - self._lengths_mm(trial.material)) / np.float32(self.grid.pixel_mm)
            squared_misfit = dot(residual_px, self._filtered(residual_px))
            energy = squared_misfit / 2 + self._alpha(trial.material) * penalty(trial.image, _WELLS[-1])
            one_pixel = trial.material.attenuation * self.grid.pixel_mm
            trial.energy = energy * one_pixel**2


def best_of(trials: Sequence[Trial]) -> Trial:
    """The one with the least energy."""
    return min(trials, key=lambda trial: trial.energy)


def _sharply_enlarged(image: F32, size: int) -> F32:
    """Its edges stay as many pixels wide as they were."""
    steeper = 0.5 + (enlarged(image, size) - 0.5) * size / len(image)
    return np.ascontiguousarray(np.clip(steeper, 0, 1), np.float32)


def _random_blobs(grid: Grid) -> F32:
    """Half material and half air, and the same in every slice."""
    smooth = gaussian_filter(np.random.default_rng(0).standard_normal((grid.size, grid.size)), _BLOB * grid.size)
    blobs = np.empty(grid.shape, np.float32)
    np.atleast_3d(blobs)[:] = smooth[..., None] > 0
    return blobs


def find_shape(
    measured: Array, geometry: Geometry, grid: Grid, inside: Mask, material: Material, *, from_blobs: bool
) -> Generator[None, None, F32]:
    """The share of each of the grid's pixels that is material. The first arguments are those of `ShapeFinder`.

    The search starts from an empty image, or `from_blobs`. Where the data decide the shape, both ways end in the same.
    """
    coarse = ShapeFinder(measured, geometry, grid, inside)
    free = coarse.trials(material)
    if from_blobs:
        free = [replace(trial, image=_random_blobs(coarse.grid)) for trial in free]
    kept = [Trial(material, free[0].image.copy(), Hold.ALWAYS)] if coarse.has_smooth_outline else []
    yield from coarse.descend([*free, *kept], _ITERATIONS)
    best = best_of(free)
    if kept and kept[0].energy < _COST_OF_KEEPING * best.energy:
        best = kept[0]
    if grid.size > _COARSE_PX:
        fine = ShapeFinder(measured, geometry, grid, inside, 2 * _COARSE_PX)
        hold = Hold.ALWAYS if best.hold is Hold.ALWAYS else Hold.NEVER
        best = Trial(material, _sharply_enlarged(best.image, fine.grid.size), hold)
        yield from fine.descend([best], _FINE_ITERATIONS, _FINE_WELLS)
    return _sharply_enlarged(best.image, grid.size)


def views_to_find_shape(n_views: int, size: int) -> float:
    """The work of `find_shape`, counted in projections of one view on the grid of this size, there and back."""
    iterations = len(_WELLS) * _ITERATIONS * min(1, _COARSE_PX / size) ** 2
    if size > _COARSE_PX:
        iterations += len(_FINE_WELLS) * _FINE_ITERATIONS * min(1, 2 * _COARSE_PX / size) ** 2
    return min(n_views, _MOST_VIEWS) * iterations
