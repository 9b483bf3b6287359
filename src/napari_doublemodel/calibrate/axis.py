"""Finding the rotation axis from a sinogram's own redundancy, in one of two ways.

*Opposite rays:* the ray at the angle b and the fan angle g is measured again at b + 180° - 2g, as far from the axis on
its other side. The axis is where those pairs agree best.

*The centre of mass* of parallel views runs along a sinusoid, whose mean is the axis.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d, map_coordinates
from scipy.optimize import minimize_scalar

from napari_doublemodel.base.arrays import F64, Array
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.calibrate.alignment import fourier_basis
from napari_doublemodel.calibrate.coarse_fit import WIDE_OBJECT, CoarseFit, FitResult, best_of
from napari_doublemodel.calibrate.pose import pose_of
from napari_doublemodel.calibrate.refine import helps, refine
from napari_doublemodel.preprocess.binning import bin_columns
from napari_doublemodel.preprocess.edges import edge_width
from napari_doublemodel.scan.angles import ROUNDING_DEG, arc_deg, is_full_turn, spread_views
from napari_doublemodel.scan.geometry import (
    Geometry,
    column_mm,
    column_positions_mm,
    inverse_source_distance,
    offset_at,
    unbinned,
)

# How far from the middle the search goes, as a share of the detector.
_SEARCH_RANGE = 1 / 3
_HALF_ACQUISITION_RANGE = 0.47
# The columns of the first, coarse search, and of the fine one.
_COARSE_COLUMNS = 96
_FINE_COLUMNS = 1200
# Opposite rays that differ by more than this share of their variance do not agree.
_POOR_MISMATCH = 0.25
_NO_PAIRS = 9.0
_AT_THE_EDGE = "the search ended at the edge of its range"
# The second opinion starts from so many offsets.
_OFFSETS_TRIED = 21


@dataclass(frozen=True)
class Axis:
    """An axis offset in detector pixels, and where it came from."""

    offset_px: float
    method: str
    """How it was found; or else "typed", "file" or "assumed"."""
    doubt: str = ""
    """Why it may be wrong, if there is a reason."""

    @property
    def is_at_edge(self) -> bool:
        """Whether the search ran into the end of its range."""
        return self.doubt.startswith(_AT_THE_EDGE)

    @property
    def origin(self) -> str:
        """One of "typed", "file", "assumed" and "found"."""
        return self.method if self.method in ("typed", "file", "assumed") else "found"


class _SmoothSinogram:
    """A binned and smoothed sinogram that can be read at any angle of its arc. Its angles start from 0."""

    def __init__(self, sinogram: Array, geometry: Geometry, most_columns: int) -> None:
        self.geometry = replace(geometry, binning=math.ceil(geometry.n_bins / most_columns))
        angles_deg, views = np.unique(np.round(geometry.angles_deg, 6) % 360, return_index=True)
        first = int(np.argmax(np.diff(angles_deg, prepend=angles_deg[-1] - 360)))
        self.angles_deg = np.roll((angles_deg - angles_deg[first]) % 360, -first)
        data = gaussian_filter1d(bin_columns(sinogram[np.roll(views, -first)], self.geometry.binning), 1.0, axis=1)
        self.data = data
        self._variance = float(data.var())

        if is_full_turn(geometry.angles_deg):
            before = data[-1]
            after = data[0]
            before_deg = self.angles_deg[-1] - 360
            after_deg = 360.0
        else:
            # Extrapolating one step past each end lets a bare half turn meet its own mirror image.
            step_deg = float(np.median(np.diff(self.angles_deg)))
            beyond_deg = step_deg
            if 0 < (missing_deg := 180 - self.angles_deg[-1] - step_deg) < ROUNDING_DEG:
                beyond_deg += missing_deg  # a step that was rounded down leaves the turn a little short
            before = data[0] + (data[0] - data[1]) * (beyond_deg / step_deg)
            after = data[-1] + (data[-1] - data[-2]) * (beyond_deg / step_deg)
            before_deg = -beyond_deg
            after_deg = self.angles_deg[-1] + beyond_deg
        self._extended_deg = np.concatenate([[before_deg - 1e-3], self.angles_deg, [after_deg + 1e-3]])
        self._extended = np.vstack([before, data, after])

    def _columns(self, offset_px: float) -> tuple[F64, F64]:
        """Each column's distance from the axis in columns, and its fan angle in degrees."""
        positions_mm = column_positions_mm(replace(self.geometry, angles_deg=(0, 1), offset_px=offset_px))
        fan_deg = np.rad2deg(np.arctan(positions_mm / (self.geometry.source_origin_mm or np.inf)))
        return positions_mm / column_mm(self.geometry), fan_deg

    def _read(self, angles_deg: Array, columns: Array) -> Array:
        """The interpolated rays, with NaN where the scan has none."""
        start_deg = self._extended_deg[0]
        wrapped_deg = (angles_deg - start_deg) % 360 + start_deg
        views = np.interp(wrapped_deg, self._extended_deg, np.arange(self._extended_deg.size), right=-9)
        return np.asarray(map_coordinates(self._extended, np.broadcast_arrays(views, columns), order=1, cval=np.nan))

    def mismatch(self, offset_px: float) -> float:
        """How much rays differ from their opposites: 0 for equal, and about 1 for unrelated."""
        distances, fan_deg = self._columns(offset_px)
        at_the_edges = self._read(self.angles_deg[:, None] + 180 - 2 * fan_deg[[0, -1]], np.zeros(2))
        views = np.flatnonzero(np.isfinite(at_the_edges).any(axis=1))
        if views.size:
            views = views[spread_views(views.size, 90)]
        opposite = self._read(self.angles_deg[views, None] + 180 - 2 * fan_deg, -distances - distances[0])
        paired = np.isfinite(opposite)
        if paired.sum() < 8:
            return _NO_PAIRS
        rays = self.data[views][paired]
        opposites = opposite[paired]
        # Two strips of air agree perfectly, and say nothing.
        air = 1e-4 * self._variance + 1e-30
        return float((np.mean((rays - opposites) ** 2) + air) / (rays.var() + opposites.var() + air))

    def centre_of_mass_error(self, offset_px: float) -> float:
        """The mean of the centre of mass's sinusoid, in the file's pixels from the axis that `offset_px` gives."""
        distances, fan_deg = self._columns(offset_px)
        half_fan_deg = np.abs(fan_deg).max()
        is_complete = (self.angles_deg >= half_fan_deg) & (self.angles_deg <= self.angles_deg[-1] - half_fan_deg)
        angles_deg = self.angles_deg[is_complete]
        parallel = self._read(angles_deg[:, None] + fan_deg, np.arange(distances.size))

        edge = edge_width(parallel)
        air = np.linspace(parallel[:, :edge].mean(), parallel[:, -edge:].mean(), distances.size)
        # A ray passes the axis at its column's distance times the cosine, and their spacing falls with its cube.
        cosines = np.cos(np.deg2rad(fan_deg))
        mass = (parallel - air) * cosines**3
        centres = (mass * distances * cosines).sum(axis=1) / np.maximum(mass.sum(axis=1), 1e-30)
        return float(np.linalg.lstsq(fourier_basis(angles_deg, 1), centres)[0][0]) * self.geometry.binning


def _at_the_edge(range_px: float) -> str:
    return f"{_AT_THE_EDGE}, ±{range_px:.0f} px"


def _by_opposite_rays(sinogram: Array, geometry: Geometry, overflows: bool) -> Axis:
    may_be_half_acquisition = overflows and is_full_turn(geometry.angles_deg)
    range_px = geometry.n_bins * (_HALF_ACQUISITION_RANGE if may_be_half_acquisition else _SEARCH_RANGE)
    coarse = _SmoothSinogram(sinogram, geometry, _COARSE_COLUMNS)
    step_px = coarse.geometry.binning
    candidates = np.arange(-(range_px // step_px), range_px // step_px + 1) * step_px
    best = int(np.argmin([coarse.mismatch(candidate) for candidate in candidates]))

    fine = _SmoothSinogram(sinogram, geometry, _FINE_COLUMNS)
    limit_px = 0.49 * geometry.n_bins
    bounds = np.clip(candidates[best] + np.array([-1.2, 1.2]) * step_px, -limit_px, limit_px)
    found = minimize_scalar(fine.mismatch, bounds=bounds, options={"xatol": 0.02})
    doubt = ""
    if best in (0, candidates.size - 1):
        doubt = _at_the_edge(range_px)
    elif found.fun > _POOR_MISMATCH:
        doubt = "opposite rays agree poorly even there"
    return Axis(round(float(found.x), 2), "opposite rays", doubt)


def _by_centre_of_mass(sinogram: Array, geometry: Geometry) -> Axis:
    smooth = _SmoothSinogram(sinogram, geometry, _FINE_COLUMNS)
    range_px = _SEARCH_RANGE * geometry.n_bins
    offset_px = 0.0
    for _ in range(4):  # the fan angles depend on the offset
        error_px = np.nan_to_num(smooth.centre_of_mass_error(offset_px))
        offset_px = float(np.clip(offset_px + error_px, -range_px, range_px))
    return Axis(round(offset_px, 2), "the centre of mass", _at_the_edge(range_px) if abs(offset_px) >= range_px else "")


def _prefers_opposite_rays(geometry: Geometry, overflows: bool) -> bool:
    n_views = geometry.shape[0]
    half_fan_deg = math.degrees(math.atan(geometry.n_bins / 2 * inverse_source_distance(geometry)))
    if overflows or half_fan_deg > 35 or n_views < 6:
        return True  # there is no usable centre of mass
    arc = arc_deg(geometry.angles_deg)
    step_deg = arc / n_views
    overlap_deg = arc - 180
    # A bare half turn has opposite rays only at its seam, and they serve only if the views are dense.
    return overlap_deg > 4 * step_deg + half_fan_deg or (overlap_deg > -0.9 * ROUNDING_DEG and step_deg <= 4)


def _best_fitting(sinogram: Array, geometry: Geometry, doubtful: Axis, overflows: bool) -> Axis:
    """The doubtful axis, unless the coarse fit shows a better one anywhere on the detector."""
    fit = CoarseFit(sinogram, WIDE_OBJECT if overflows else 1.0)

    def fit_at(offset_px: float) -> FitResult:
        return fit.solve(pose_of(replace(geometry, offset_px=offset_px)))

    limit_px = _HALF_ACQUISITION_RANGE * geometry.n_bins
    offsets_px = np.linspace(-limit_px, limit_px, _OFFSETS_TRIED).tolist()
    if not overflows:
        offsets_px.append(_by_centre_of_mass(sinogram, geometry).offset_px)
    best = finish(refine(fit, best_of(map(fit_at, offsets_px)), ["axis_column"])).result
    offset_px = round(best.pose.axis_column - (geometry.n_bins - 1) / 2, 2)
    doubtful_misfit = fit_at(doubtful.offset_px).misfit
    if abs(offset_px) < limit_px and helps(doubtful_misfit, best.misfit) and not fit.is_unexplained(best):
        return Axis(offset_px, "a trial reconstruction", f"{doubtful.doubt}, so a rougher method found this one")
    if doubtful.is_at_edge and not helps(fit_at(0).misfit, doubtful_misfit):
        return Axis(0.0, "the detector's middle", f"{doubtful.doubt}, and found nothing")
    return doubtful


def _cancels(sinogram: Array) -> bool:
    """Whether positive and negative parts of the object leave too little mass for it to have a centre."""
    smooth = gaussian_filter1d(sinogram, sinogram.shape[1] / _COARSE_COLUMNS + 1, axis=1)
    return bool(smooth.sum() < np.abs(smooth).sum() / 3 and smooth.min() < -smooth.max() / 3)


def find_axis(sinogram: Array, geometry: Geometry, overflows: bool, *, second_opinion: bool = False) -> Axis:
    """The axis of line integrals whose arc is not short. `overflows` says that the shadow runs off the detector.

    With `second_opinion`, a doubtful axis is set against all others in the coarse fit.
    """
    in_columns = unbinned(geometry)
    if _prefers_opposite_rays(in_columns, overflows) or _cancels(sinogram):
        axis = _by_opposite_rays(sinogram, in_columns, overflows)
    else:
        axis = _by_centre_of_mass(sinogram, in_columns)
    if axis.doubt and second_opinion:
        axis = _best_fitting(sinogram, in_columns, axis, overflows)
    return replace(axis, offset_px=offset_at(geometry, (sinogram.shape[1] - 1) / 2 + axis.offset_px))
