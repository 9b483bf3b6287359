"""Where similarity is measured."""

import numpy as np
from scipy import ndimage

from napari_doublemodel.base.arrays import Array, Mask
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.preprocess.noise import noise_sigma
from napari_doublemodel.scan.geometry import select_views
from napari_doublemodel.scan.grid import Grid, disc, field_of_view
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.solve.fbp import back_project

# Turning a twin back spoils its rim.
_MARGIN_PX = 5
# The object's outline is found on a coarse grid from a few views, which are smoothed over a share of the detector.
_COARSE_PX = 96
_VIEWS = 24
_SMOOTHING = 1 / 64
# The percentiles that stand for air and for the deepest shadow.
_AIR_AND_PEAK = (5, 99.8)
# A shadow rises this share of the way between them,
_LEAST_SHADOW = 0.05
# and this many times the noise.
_OVER_NOISE = 4
# A point is in the object if this share of the views has a shadow there.
_NEARLY_ALL = 0.9
# The disc is about this much larger than an object that fills the field, and a small one gets as much air.
_AREA_PER_OBJECT = 1.6
# One window of SSIM.
_LEAST_PIXELS = 49


def scored_disc(size: int) -> Mask:
    """The inscribed disc less a margin: the corners are lost in the rotation."""
    return disc(size, size / 2 - _MARGIN_PX)


def _outline(scan: Scan, grid: Grid) -> Mask:
    """On a coarse grid: the points that lie in a shadow in nearly every view."""
    by_angle = np.argsort(scan.geometry.angles_deg)
    views = by_angle[np.unique(np.linspace(0, len(scan.sinogram) - 1, _VIEWS).astype(int))]
    width = max(3, int(_SMOOTHING * scan.sinogram.shape[1]))
    smooth = ndimage.uniform_filter1d(scan.sinogram[views], width, axis=1)
    air, peak = np.percentile(smooth, _AIR_AND_PEAK)
    noise = noise_sigma(scan.sinogram[views]) / np.sqrt(width)
    shadows = smooth > air + max(_LEAST_SHADOW * (peak - air), _OVER_NOISE * noise)

    geometry = select_views(scan.geometry, views)
    coarse = grid.resized(_COARSE_PX)
    shaded = back_project(shadows, geometry, coarse)
    seen = back_project(np.ones_like(smooth), geometry, coarse)
    return np.asarray(ndimage.binary_fill_holes(shaded > _NEARLY_ALL * seen))


def object_mask(scan: Scan, grid: Grid) -> Mask:
    """[y, x]: the disc, or less around a small object, so that air never decides the score."""
    if scan.geometry.object_px:
        return scored_disc(grid.size) & field_of_view(scan.geometry, grid)
    return mask_around(_outline(scan, grid), grid)


def mask_around(outline: Mask, grid: Grid) -> Mask:
    """[y, x]: the object with some air around it, within the disc. The `outline` spans the grid, at any size."""
    whole = scored_disc(grid.size)
    wanted_share = max(_AREA_PER_OBJECT * outline.mean(), 2 * _LEAST_PIXELS / grid.size**2)
    if not outline.any() or wanted_share >= whole.mean():
        return whole
    distance = ndimage.distance_transform_edt(~outline)
    nearest = np.arange(grid.size) * len(outline) // grid.size
    mask = whole & (distance <= np.quantile(distance, wanted_share))[np.ix_(nearest, nearest)]
    return mask if mask.sum() >= _LEAST_PIXELS else whole


def region_mask(region: Array, grid: Grid) -> Mask:
    """The part of the user's region that both twins cover."""
    if np.shape(region) != (grid.size, grid.size):
        raise InputError(
            f"The region has shape {np.shape(region)}, but the grid is {grid.size} x {grid.size}. "
            "Draw it over a reconstruction on this grid."
        )
    mask = (np.asarray(region) != 0) & scored_disc(grid.size)
    if (count := int(mask.sum())) < _LEAST_PIXELS:
        raise InputError(
            f"The region covers {count} pixels of the reconstructed disc, and needs {_LEAST_PIXELS} or more. "
            "Draw a larger one over the object."
        )
    return np.asarray(mask)


def support_mask(support: Array, grid: Grid) -> Mask:
    """The user's support as a mask [y, x], once it has proved to fit the grid."""
    if np.shape(support) != (grid.size, grid.size):
        raise InputError(
            f"The support (the sample's outline) has shape {np.shape(support)}, but the grid is {grid.size} x "
            f"{grid.size}. Draw it over a reconstruction on this grid."
        )
    if not np.any(support):
        raise InputError(
            "The support (the sample's outline) is empty, so the whole image would be zero. Draw it around the object."
        )
    return np.asarray(np.asarray(support) != 0)
