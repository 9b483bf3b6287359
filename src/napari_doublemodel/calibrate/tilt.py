"""Finding how the rotation axis lies in the detector's plane, from binned views [view, row, column] of line integrals.

Over a full turn, the mean view is its own mirror image about the axis. On a shorter arc, two views see the same matter
in every plane through both their sources.

Source of the second: Lesaint, Rit, Clackdoyle and Desbat, "Calibration for circular cone-beam CT based on consistency
conditions", IEEE Trans. Radiat. Plasma Med. Sci. 1 (2017).
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.optimize import least_squares

from napari_doublemodel.base.arrays import F32, F64, Array
from napari_doublemodel.base.limits import MOST_TILT_DEG
from napari_doublemodel.calibrate.axis import Axis, find_axis
from napari_doublemodel.preprocess.binning import Bins
from napari_doublemodel.preprocess.edges import covered_sides
from napari_doublemodel.preprocess.resample import axis_pixel, detector_points, make_upright, row_heights
from napari_doublemodel.scan.angles import angular_weights_rad, is_full_turn
from napari_doublemodel.scan.geometry import column_mm
from napari_doublemodel.scan.scan_geometry import ScanGeometry

# Blurs in binned pixels, from coarse to fine: the first finds a large tilt, and the last makes it exact.
_BLURS_PX = (6.0, 2.5, 1.2)
# A tilt counts from this shift at the object's end, in binned columns, and from this many standard errors.
_NEGLIGIBLE_PX = 0.15
_SIGNIFICANT = 3.0
# An estimate that is less certain than this says nothing.
_USELESS_DEG = 0.5
# The standard error is judged from how the mismatch rises this far to each side.
_PROBE_DEG = 3.0
# The pairs of views that are compared, and the columns of each.
_PAIRS = 24
_PAIR_COLUMNS = 80

Residuals = Callable[[F64], Array]
"""From the parameters, with the tilt first, to differences that are zero when those are right."""


class _Tilt(NamedTuple):
    tilt_deg: float
    error_deg: float


def _band_pass(image: Array, blur_px: float, axes: tuple[int, ...]) -> Array:
    """Without noise, and without the slow changes that an uneven beam also causes."""
    return np.asarray(gaussian_filter(image, blur_px, axes=axes) - gaussian_filter(image, 4 * blur_px, axes=axes))


def _near(residuals: Residuals, origin: F64, step: F64) -> Array:
    """Steps count from 1. That keeps SciPy's finite differences, which are relative, at 0.01 of a degree or a pixel."""
    return residuals(origin + np.nan_to_num(step) - 1)


def _fit_tilt(residuals_at: Callable[[float], Residuals], start: list[float], n_blurred_axes: int) -> _Tilt:
    """Least squares at each blur in turn."""
    values = np.array(start)
    for blur_px in _BLURS_PX:
        residuals = residuals_at(blur_px)
        near = partial(_near, residuals, values)
        with np.errstate(all="ignore"):  # views with nothing in them give no slope
            found = least_squares(
                near, np.ones(values.size), diff_step=0.01, xtol=2e-3, ftol=1e-5, gtol=None, max_nfev=12
            )
        values = values + np.nan_to_num(found.x) - 1

    # Noise alone makes small dips too, so the slopes at the bottom would overstate how sure this is.
    probe = np.eye(values.size)[0] * _PROBE_DEG
    least = float(np.mean(found.fun**2))
    rise = min(float(np.mean(residuals(values + sign * probe) ** 2)) for sign in (1, -1)) - least
    # The blur makes neighbouring residuals move as one.
    n_independent = found.fun.size / (2 * math.sqrt(math.pi) * blur_px) ** n_blurred_axes
    if not rise > least * max(0.1, 8 / math.sqrt(n_independent)):
        return _Tilt(float(values[0]), math.inf)
    return _Tilt(float(values[0]), _PROBE_DEG * math.sqrt(least / (rise * n_independent)))


def _faded(residuals: Array, inside: Array) -> Array:
    """Fading toward the detector's border keeps the residuals smooth. Losing some of them must not count as a gain."""
    inside = np.clip(inside, 0, 1)
    return np.asarray(residuals * inside / (math.sqrt(np.mean(inside**2)) or 1)).ravel()


def _by_symmetry(views: F32, bins: Bins, geometry: ScanGeometry) -> _Tilt:
    weights = angular_weights_rad(np.mod(geometry.plane.angles_deg, 360) / 2)  # shares of the full turn
    mean = np.einsum("v,vrc->rc", (weights / weights.sum()).astype(np.float32), views).astype(np.float64)
    last_pixel = np.reshape(mean.shape, (2, 1, 1)) - 1
    axis_px = axis_pixel(geometry)
    to_nearer_edge_px = max(min(axis_px, views.shape[2] * bins.width - 1 - axis_px), bins.width)
    across = np.arange(0.5, to_nearer_edge_px / bins.width) * bins.width
    down = row_heights(geometry, bins)

    def residuals_at(blur_px: float) -> Residuals:
        image = _band_pass(mean, blur_px, (0, 1)) / (mean.std() or 1)
        stride = int(blur_px)

        def residuals(values: F64) -> Array:
            tilted = replace(geometry, tilt_deg=values[0])
            sides = [
                np.array(detector_points(tilted, bins, sign * across[::stride], down[::stride], values[1] * bins.width))
                for sign in (1, -1)
            ]
            to_border = np.min([np.minimum(side, last_pixel - side) for side in sides], axis=(0, 1))
            right, left = (map_coordinates(image, side, order=1, mode="nearest") for side in sides)
            return _faded(right - left, to_border / blur_px - 1)

        return residuals

    return _fit_tilt(residuals_at, [0.0, axis_px / bins.width], n_blurred_axes=2)


class _PlaneTraces(NamedTuple):
    """One view of each pair, with the lines in which the pair's planes meet its detector: [pair, plane, column]."""

    views: Array
    down: F64
    weights: F64


def _plane_traces(views: F32, turn_rad: F64, across: F64, heights: F64, source_px: float) -> _PlaneTraces:
    """`turn_rad` is the angle from each view to the middle of its pair. Lengths are in detector pixels at the axis."""
    turn_rad = turn_rad[:, None, None]
    bearing_rad = np.clip(np.arctan(across / source_px) + turn_rad, -1.5, 1.5)
    obliquity = np.hypot(1, heights / (source_px * np.cos(turn_rad)))
    # The integral that both views share is over the ray's angle within the plane, divided by its cosine.
    weights = np.abs(np.gradient(np.arcsinh(np.tan(bearing_rad) / obliquity), axis=2))
    return _PlaneTraces(views, heights * (1 - np.tan(turn_rad) * across / source_px), weights / weights.mean())


def _by_planes(views: F32, bins: Bins, geometry: ScanGeometry) -> _Tilt:
    """In a parallel beam the planes are the rows. It takes an object that changes with height, and is all in view."""
    plane = geometry.plane
    pixel_mm = column_mm(plane) / plane.binning
    source_px = (plane.source_origin_mm or 1e4 * plane.n_bins * pixel_mm) / pixel_mm

    # Each view is paired with the one that is most nearly at a right angle to it.
    angles_rad = np.deg2rad(plane.angles_deg)
    first = np.unique(np.linspace(0, len(views) - 1, _PAIRS).astype(int))
    apart_rad = (angles_rad - angles_rad[first, None] + np.pi) % (2 * np.pi) - np.pi
    second = np.argmin(np.abs(np.abs(apart_rad) - np.pi / 2), axis=1)
    half_rad = apart_rad[np.arange(first.size), second] / 2

    stride = max(1, views.shape[2] // _PAIR_COLUMNS)
    across = (np.arange(stride // 2, views.shape[2], stride) + 0.5) * bins.width - 0.5 - axis_pixel(geometry)
    heights = row_heights(geometry, bins)
    sides = [
        _plane_traces(gaussian_filter(views[chosen], (0, 0.8, stride / 2)), turn_rad, across, heights, source_px)
        for chosen, turn_rad in ((first, half_rad), (second, -half_rad))
    ]
    scale = float(views.std()) * across.size or 1.0

    def residuals(blur_px: float, values: F64) -> Array:
        integrals = []
        inside = np.ones((first.size, heights.size))
        for side in sides:
            rows, columns = detector_points(replace(geometry, tilt_deg=values[0]), bins, across, side.down)
            points = np.stack([rows, columns], 1)
            lines = [
                map_coordinates(view, at, order=1, mode="nearest") for view, at in zip(side.views, points, strict=True)
            ]
            integrals.append((lines * side.weights).sum(axis=2))
            inside = np.minimum(inside, np.minimum(rows, heights.size - 1 - rows).min(axis=2) / 2)
        return _faded(_band_pass(integrals[0] - integrals[1], blur_px, (1,)) / scale, inside)

    return _fit_tilt(lambda blur_px: partial(residuals, blur_px), [0.0], n_blurred_axes=1)


def find_tilt(views: F32, bins: Bins, object_rows: Array, geometry: ScanGeometry) -> float | None:
    """The tilt in degrees. It is 0 where it is negligible, and None where the data cannot tell.

    `object_rows` are the binned rows that show the object. The geometry needs about the right axis offset.
    """
    method = _by_symmetry if is_full_turn(geometry.plane.angles_deg) else _by_planes
    tilt_deg, error_deg = method(views, bins, geometry)
    if not (error_deg < max(_USELESS_DEG, abs(tilt_deg) / 5) and abs(tilt_deg) <= MOST_TILT_DEG):
        return None
    half_size_px = max(float(np.ptp(row_heights(geometry, bins)[object_rows])), geometry.plane.n_bins) / 2
    negligible_deg = math.degrees(_NEGLIGIBLE_PX * bins.width / half_size_px)
    return round(tilt_deg, 2) if abs(tilt_deg) > max(_SIGNIFICANT * error_deg, negligible_deg) else 0.0


def find_axis_of_views(views: F32, bins: Bins, object_rows: Array, geometry: ScanGeometry) -> Axis:
    """The axis at the central row, as the median over some groups of rows. The geometry needs the right tilt."""
    plane = geometry.plane
    upright = make_upright(views.swapaxes(0, 1), bins.rows, geometry, bins).swapaxes(1, 2)
    groups = np.array_split(object_rows, min(10, object_rows.size))
    groups.sort(key=lambda rows: abs(row_heights(geometry, bins)[rows].mean()))
    sinograms = [upright[rows].mean(axis=0).T for rows in groups]
    axes = [find_axis(sinogram, plane, any(covered_sides(sinogram))) for sinogram in sinograms]
    sure = [axis for axis in axes if not axis.doubt]
    if not sure:
        return axes[0]
    if plane.beam == "fan" and not is_full_turn(plane.angles_deg):
        sure = sure[:3]  # only a full turn evens out how opposite rays differ away from the central plane
    return replace(sure[0], offset_px=round(float(np.median([axis.offset_px for axis in sure])), 2))
