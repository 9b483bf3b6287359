"""Where similarity is measured."""

import numpy as np
from scipy import ndimage

from napari_doublemodel.base.arrays import Array, Mask
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.prepare.evidence.noise import noise_sigma
from napari_doublemodel.scan import geometry
from napari_doublemodel.scan.geometry import Grid, some_views
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.solve.fbp import smear

# Turning a twin back spoils its rim.
_MARGIN_PX = 5
# The object's outline is found on so coarse a grid from so many views, smoothed over this share of the detector.
_COARSE_PX = 96
_VIEWS = 24
_SMOOTHING = 1 / 64
# The percentiles that stand for air and for the deepest shadow.
_AIR_AND_PEAK = (5, 99.8)
# A shadow rises this share of the way between them, and this many times the noise.
_LEAST_SHADOW = 0.05
_OVER_NOISE = 4
# A point is in the object if this share of the views has a shadow there.
_NEARLY_ALL = 0.9
# The disc is about this much larger than an object that fills the field, and a small one gets as much air.
_AREA_PER_OBJECT = 1.6
# One window of SSIM.
_LEAST_PIXELS = 49


def disc(size: int) -> Mask:
    """The inscribed disc less a margin: the corners are lost in the rotation."""
    return geometry.disc(size, size / 2 - _MARGIN_PX)


def object_mask(scan: Scan, grid: Grid) -> Mask:
    """The disc, or less around a small object, so that air never decides the score."""
    whole = disc(grid.size)
    if scan.geometry.object_px:
        return whole & geometry.measured_field(scan.geometry, grid)
    coarse = grid.resized(_COARSE_PX)
    views = np.unique(np.linspace(0, len(scan.sinogram) - 1, _VIEWS).astype(int))
    views = np.argsort(scan.geometry.angles_deg)[views]
    width = max(3, int(_SMOOTHING * scan.sinogram.shape[1]))
    smooth = ndimage.uniform_filter1d(scan.sinogram[views], width, axis=1)
    air, peak = np.percentile(smooth, _AIR_AND_PEAK)
    threshold = air + max(
        _LEAST_SHADOW * (peak - air), _OVER_NOISE * noise_sigma(scan.sinogram[views]) / np.sqrt(width)
    )
    some = some_views(scan.geometry, views)
    support = ndimage.binary_fill_holes(
        smear(smooth > threshold, some, coarse) > _NEARLY_ALL * smear(np.ones_like(smooth), some, coarse)
    )
    wanted = max(_AREA_PER_OBJECT * support.mean(), 2 * _LEAST_PIXELS / grid.size**2)
    if not support.any() or wanted >= whole.mean():
        return whole
    distance = ndimage.distance_transform_edt(~support)
    nearest = np.arange(grid.size) * _COARSE_PX // grid.size
    mask = whole & (distance <= np.quantile(distance, wanted))[np.ix_(nearest, nearest)]
    return mask if mask.sum() >= _LEAST_PIXELS else whole


def region_mask(region: Array, grid: Grid) -> Mask:
    """The part of the user's region that both twins cover."""
    if np.shape(region) != (grid.size, grid.size):
        raise InputError(
            f"The region has shape {np.shape(region)}, but the grid is {grid.size} x {grid.size}. "
            "Draw it over a reconstruction on this grid."
        )
    mask = (np.asarray(region) != 0) & disc(grid.size)
    if (count := int(mask.sum())) < _LEAST_PIXELS:
        raise InputError(
            f"The region covers {count} pixels of the reconstructed disc, and needs {_LEAST_PIXELS} or more. "
            "Draw a larger one over the object."
        )
    return np.asarray(mask)


def support_mask(support: Array, grid: Grid) -> Mask:
    if np.shape(support) != (grid.size, grid.size):
        raise InputError(
            f"The support has shape {np.shape(support)}, but the grid is {grid.size} x {grid.size}. "
            "Draw it over a reconstruction on this grid."
        )
    if not np.any(support):
        raise InputError("The support is empty, so the whole image would be zero. Draw it around the object.")
    return np.asarray(np.asarray(support) != 0)
