"""Beam hardening. The correction is y + C y^2, and the right C makes each material even."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_doublemodel.base.arrays import F32, Array, Mask
from napari_doublemodel.prepare.coarse import quick_solve, thinned
from napari_doublemodel.scan.geometry import Geometry, Grid, disc, make_grid, resampled
from napari_doublemodel.solve.fbp import fbp

_COLUMNS, _VIEWS = 112, 120
# A pixel is on an edge where the image changes by this share of the material's level from one to the next.
_EDGE = 0.045
# The even regions must hold this many pixels, and this share of the object.
_LEAST_PIXELS, _LEAST_SHARE = 150, 0.12
# The correction at the deepest ray, C y: less than the first is negligible, and more than the second is not hardening.
_LEAST_BEND, _MOST_BEND = 0.06, 3.0
# It must take away this share of the unevenness, or that has another cause.
_LEAST_GAIN = 0.3
# What changes within this share of the field is not cupping.
_SLOW = 0.025
_SMALL_PX, _SMALL_COLUMNS, _TRIED_BENDS = 64, 96, (0, 0.15, 0.3, 0.5, 0.75, 1.1, 1.6)


@dataclass(frozen=True)
class Cupping:
    coefficient: float
    before: float
    after: float
    """How much the materials vary slowly, as a share of their level."""


def harden(line_integrals: F32, coefficient: float) -> F32:
    if not coefficient:
        return line_integrals
    return np.asarray(line_integrals + coefficient * np.square(np.maximum(line_integrals, 0)), np.float32)


def _rounded(coefficient: float) -> float:
    return float(f"{coefficient:.3g}")


def _even_regions(image: F32) -> Array | None:
    """Labels for the parts of the object that are away from any edge."""
    solid = image > 0.25 * np.percentile(image, 99)
    if not solid.any():
        return None
    slope = np.hypot(*(ndimage.sobel(image, axis) / 8 for axis in (0, 1)))
    even = ndimage.binary_erosion(
        solid & (slope < _EDGE * np.median(image[solid])) & disc(len(image), len(image) / 2 - 1)
    )
    labels, _ = ndimage.label(even)
    labels[np.bincount(labels.ravel())[labels] < _LEAST_PIXELS / 4] = 0
    return labels if np.count_nonzero(labels) >= max(_LEAST_PIXELS, _LEAST_SHARE * solid.sum()) else None


def _slow_part(values: Array, where: Mask) -> Array:
    """Cupping is slow. Noise and streaks are not, and would hide it."""
    image = np.zeros(where.shape)
    image[where] = values
    blur = len(where) * _SLOW
    return np.asarray(ndimage.gaussian_filter(image, blur)[where] / ndimage.gaussian_filter(1.0 * where, blur)[where])


def find_cupping(sinogram: F32, geometry: Geometry) -> Cupping | None:
    """The C that evens out the materials most, if it clearly does. The arc must be a half turn or more."""
    data, coarse = thinned(sinogram, geometry, _COLUMNS, _VIEWS)
    peak, grid = float(np.percentile(data, 99.5)), make_grid(coarse)
    if not peak > 0:
        return None
    data = data / np.float32(peak)
    # Filtered back-projection is linear, so these two images give the one for every C.
    plain, squared = (
        ndimage.gaussian_filter(fbp(each, coarse, grid), 1.0) for each in (data, np.square(np.maximum(data, 0)))
    )
    bends, bend = np.append(0, np.geomspace(0.02, _MOST_BEND, 60)), 0.0
    for _ in range(2):
        if (labels := _even_regions(plain + np.float32(bend) * squared)) is None:
            return None
        region = labels[labels > 0]
        count = np.maximum(np.bincount(region), 1)
        pair = [image[labels > 0] for image in (plain, squared)]
        centred = [values - (np.bincount(region, values) / count)[region] for values in pair]
        ripples = [_slow_part(values, labels > 0) for values in centred]
        variation = np.abs(ripples[0] + bends[:, None] * ripples[1]).mean(axis=1) / (
            pair[0].mean() + bends * pair[1].mean()
        )
        bend = float(bends[np.argmin(variation)])
    if not _LEAST_BEND <= bend < _MOST_BEND or variation.min() > (1 - _LEAST_GAIN) * variation[0]:
        return None
    # For a normal spread, the standard deviation is 1.25 times the mean distance from the mean.
    return Cupping(_rounded(bend / peak), 1.25 * float(variation[0]), 1.25 * float(variation.min()))


def coefficient_within(sinogram: F32, geometry: Geometry, grid: Grid, support: Mask) -> float | None:
    """For one material on any arc: the C whose small reconstruction within the outline is the most even."""
    data, coarse = thinned(sinogram, geometry, _SMALL_COLUMNS, _VIEWS // 2)
    small, peak = grid.resized(_SMALL_PX), float(np.percentile(data, 99.5))
    # An outline that is a little tight piles the rest up at its rim, as hardening does.
    outline, spreads = (
        resampled(ndimage.binary_dilation(resampled(support, 3 * _SMALL_PX), iterations=2), _SMALL_PX),
        [],
    )
    for bend in _TRIED_BENDS:
        (image,) = quick_solve(harden(data, bend / peak), coarse, small, 0.03, 90, outline).slices()
        solid = ndimage.binary_erosion(image > 0.6 * np.median(image[image >= 0.4 * np.percentile(image, 98)]))
        spreads.append(np.abs(image[solid] / np.median(image[solid]) - 1).mean() if solid.any() else 1.0)
    best = int(np.argmin(spreads))
    if best in (0, len(spreads) - 1) or spreads[best] > (1 - _LEAST_GAIN / 5) * spreads[0]:
        return None
    curve, slope, _ = np.polyfit(_TRIED_BENDS[best - 1 : best + 2], spreads[best - 1 : best + 2], 2)
    return _rounded(-slope / (2 * curve) / peak)
