"""Finding how the rotation axis leans, from an overview of line integrals [view, row, column]."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.optimize import least_squares

from napari_doublemodel.base.arrays import F32, F64, Array
from napari_doublemodel.prepare.evidence.noise import LEAST_SIGNAL
from napari_doublemodel.prepare.geometry.axis import Axis, find_axis
from napari_doublemodel.prepare.geometry.detector import Detector
from napari_doublemodel.prepare.readings.air import covered_sides
from napari_doublemodel.prepare.readings.binning import Bins
from napari_doublemodel.scan.geometry import Geometry, arc_deg, column_mm, shares_rad
from napari_doublemodel.scan.options import MOST_TILT_DEG

# Blurs in the overview's pixels, coarse to fine: the first finds a large lean, and the last makes it exact.
_BLURS_PX = (6.0, 2.5, 1.2)
# A lean counts from this shift at the object's end, in the overview's columns.
_NEGLIGIBLE_PX = 0.15
# An estimate that is less certain than this says nothing.
_USELESS_DEG = 0.5
_PROBE_DEG = 3.0
_PAIRS = 24
_PAIR_COLUMNS = 80

Estimate = tuple[float, float]
"""A tilt and its standard error, in degrees."""


def _detail(image: Array, blur_px: float, axes: tuple[int, ...]) -> Array:
    """Without noise, and without the slow changes that an uneven beam also causes."""
    return np.asarray(gaussian_filter(image, blur_px, axes=axes) - gaussian_filter(image, 4 * blur_px, axes=axes))


def _fit(misses: Callable[[float], Callable[[F64], Array]], start: list[float], axes: int) -> tuple[F64, float]:
    """The values, tilt first, that make the misses least at each blur in turn; and the tilt's standard error."""
    values = np.array(start)
    for blur_px in _BLURS_PX:
        at_blur = misses(blur_px)
        origin = values
        # Stepping from 1 keeps the finite differences, which are relative, at a hundredth of a degree or pixel.
        with np.errstate(all="ignore"):  # views with nothing in them give no slope
            found = least_squares(
                lambda step, at_blur=at_blur, origin=origin: at_blur(origin + np.nan_to_num(step) - 1),
                np.ones(values.size),
                diff_step=0.01,
                xtol=2e-3,
                ftol=1e-5,
                gtol=None,
                max_nfev=12,
            )
        values = origin + np.nan_to_num(found.x) - 1
    # Noise alone makes small dips too, so the slopes at the bottom would overstate how sure this is.
    turn = np.eye(values.size)[0] * _PROBE_DEG
    least = float(np.mean(found.fun**2))
    rise = min(float(np.mean(at_blur(values + sign * turn) ** 2)) for sign in (1, -1)) - least
    # The blur makes this many neighbouring misses move as one.
    independent = found.fun.size / (2 * math.sqrt(math.pi) * blur_px) ** axes
    clear = rise > least * max(0.1, 8 / math.sqrt(independent))
    return values, _PROBE_DEG * math.sqrt(least / (rise * independent)) if clear else math.inf


def _faded(misses: Array, within: Array) -> Array:
    """Fading toward the detector's border keeps the misses smooth. Losing some of them must not count as a gain."""
    within = np.clip(within, 0, 1)
    return np.asarray(misses * within / (math.sqrt(np.mean(within**2)) or 1)).ravel()


def _by_symmetry(views: F32, bins: Bins, geometry: Geometry, detector: Detector) -> Estimate:
    """The mean over a whole turn is its own mirror image about the axis, at any cone angle."""
    weights = shares_rad(np.mod(geometry.angles_deg, 360) / 2)
    mean = np.einsum("v,vrc->rc", (weights / weights.sum()).astype(np.float32), views).astype(np.float64)
    reach = max(min(detector.column, views.shape[2] * bins.width - 1 - detector.column), bins.width)
    across = np.arange(0.5, reach / bins.width) * bins.width
    down = detector.down(bins)

    def misses(blur_px: float) -> Callable[[F64], Array]:
        image = _detail(mean, blur_px, (0, 1)) / (mean.std() or 1)
        stride = int(blur_px)

        def miss(values: F64) -> Array:
            moved = replace(detector, tilt_deg=values[0], column=values[1] * bins.width)
            sides = [np.array(moved.sources(bins, sign * across[::stride], down[::stride])) for sign in (1, -1)]
            last = np.reshape(mean.shape, (2, 1, 1)) - 1
            within = np.min([np.minimum(side, last - side) for side in sides], axis=(0, 1)) / blur_px - 1
            right, left = (map_coordinates(image, side, order=1, mode="nearest") for side in sides)
            return _faded(right - left, within)

        return miss

    values, error = _fit(misses, [0.0, detector.column / bins.width], axes=2)
    return float(values[0]), error


def _by_planes(views: F32, bins: Bins, geometry: Geometry, detector: Detector) -> Estimate:
    """Two views see the same matter in every plane through both their sources (Lesaint and others, 2017).

    In a parallel beam these planes are the rows. It takes an object that changes with height, and is all in view.
    """
    angles_rad = np.deg2rad(geometry.angles_deg)
    pixel_mm = column_mm(geometry) / geometry.binning
    far = (geometry.source_origin_mm or 1e4 * geometry.n_bins * pixel_mm) / pixel_mm
    first = np.unique(np.linspace(0, len(views) - 1, _PAIRS).astype(int))
    apart = (angles_rad - angles_rad[first, None] + np.pi) % (2 * np.pi) - np.pi
    second = np.argmin(np.abs(np.abs(apart) - np.pi / 2), axis=1)
    half = apart[np.arange(first.size), second] / 2
    step = max(1, views.shape[2] // _PAIR_COLUMNS)
    across = (np.arange(step // 2, views.shape[2], step) + 0.5) * bins.width - 0.5 - detector.column
    height = detector.down(bins)
    sides = []
    for chosen, turn in ((first, half[:, None, None]), (second, -half[:, None, None])):
        bearing = np.clip(np.arctan(across / far) + turn, -1.5, 1.5)
        stretch = np.hypot(1, height / (far * np.cos(turn)))
        weights = np.abs(np.gradient(np.arcsinh(np.tan(bearing) / stretch), axis=2))
        smooth = gaussian_filter(views[chosen], (0, 0.8, step / 2))
        sides.append((smooth, height * (1 - np.tan(turn) * across / far), weights / weights.mean()))
    scale = float(views.std()) * across.size or 1.0

    def misses(blur_px: float) -> Callable[[F64], Array]:
        def miss(values: F64) -> Array:
            sums = []
            within = np.ones((first.size, height.size))
            for smooth, down, weights in sides:
                row, column = replace(detector, tilt_deg=values[0]).sources(bins, across, down)
                lines = [
                    map_coordinates(*each, order=1, mode="nearest")
                    for each in zip(smooth, np.stack([row, column], 1), strict=True)
                ]
                sums.append((lines * weights).sum(axis=2))
                within = np.minimum(within, np.minimum(row, height.size - 1 - row).min(axis=2) / 2)
            return _faded(_detail(sums[0] - sums[1], blur_px, (1,)) / scale, within)

        return miss

    values, error = _fit(misses, [0.0], axes=1)
    return float(values[0]), error


def find_tilt(views: F32, bins: Bins, occupied: Array, geometry: Geometry, detector: Detector) -> float | None:
    """The tilt in degrees; 0 where it is negligible, and None where the data cannot tell.

    `detector` is upright, and has about the right column.
    """
    tilt_deg, error = (_by_symmetry if arc_deg(geometry.angles_deg) == 360 else _by_planes)(
        views, bins, geometry, detector
    )
    if not (error < max(_USELESS_DEG, abs(tilt_deg) / 5) and abs(tilt_deg) <= MOST_TILT_DEG):
        return None
    reach = max(float(np.ptp(detector.down(bins)[occupied])), geometry.n_bins) / 2
    least_deg = math.degrees(_NEGLIGIBLE_PX * bins.width / reach)
    return round(tilt_deg, 2) if abs(tilt_deg) > max((LEAST_SIGNAL - 1) * error, least_deg) else 0.0


def find_column(views: F32, bins: Bins, occupied: Array, geometry: Geometry, detector: Detector) -> Axis:
    """The axis at the central row, once `detector` has the right tilt."""
    upright = detector.upright(np.ascontiguousarray(views.transpose(1, 2, 0)), bins.rows, bins)
    bands = sorted(
        np.array_split(occupied, min(10, occupied.size)), key=lambda rows: abs(detector.down(bins)[rows].mean())
    )
    axes = [find_axis(band := upright[rows].mean(axis=0).T, geometry, any(covered_sides(band))) for rows in bands]
    clear = [axis for axis in axes if not axis.doubt]
    if not clear:
        return axes[0]
    if geometry.beam == "fan" and arc_deg(geometry.angles_deg) < 360:
        # Only a whole turn evens out how opposite rays differ away from the source's plane.
        clear = clear[:3]
    return replace(clear[0], offset_px=round(float(np.median([axis.offset_px for axis in clear])), 2))


def lies_flat(views: F32) -> bool:
    """A turning object moves across the axis. If it changes far more along the rows, the axis is horizontal."""
    views = views - views.mean(axis=(1, 2), keepdims=True)
    views -= views.mean(axis=0)
    # Noise changes both ways alike. Smoothing by one pixel leaves this much of it along a line.
    moving = gaussian_filter(views, (0, 1, 1))
    chance = np.var(np.diff(views, n=2, axis=2)) / 6 / (2 * math.sqrt(math.pi))
    by_row, by_column = (
        max(np.var(moving.mean(axis=axis)) - chance / moving.shape[axis], chance / moving.shape[axis], 1e-30)
        for axis in (2, 1)
    )
    return bool(by_row > LEAST_SIGNAL * by_column)
