"""Where to put small test features, the *inserts*, in an image: in even parts of the sample, and among its detail."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_doublemodel.base.arrays import F32, Mask

# Several inserts of one size even out the noise.
_EACH_SIZE = 8
# Large ones are hardly disturbed by it, and two of each will do.
_LARGE_PX = 6
# An insert stays this many pixels clear of the sample's edge.
_CLEARANCE_PX = 2.0
# Neighbours would merge. Beyond its own radius, each keeps this many pixels free around it.
_APART_PX = 4.0
# A pixel is matter above this share of the sample's typical attenuation.
_MATTER = 0.3


@dataclass(frozen=True)
class Insert:
    """A disc, or in 3D a ball, around one pixel of the image."""

    row: int
    column: int
    diameter_px: float
    background: float
    """The attenuation that its contrast is a share of."""
    among_detail: bool = False


def typical_value(image: F32) -> float:
    """Half of the sample's mass lies in darker pixels. So neither air nor a small piece of metal decides it."""
    values = np.sort(np.abs(image), axis=None)
    mass = np.cumsum(values, dtype=np.float64)
    return float(values[np.searchsorted(mass, mass[-1] / 2)])


def matter_of(image: F32) -> Mask:
    """[y, x]: where the sample is."""
    return np.asarray(ndimage.gaussian_filter(image, 1) > _MATTER * typical_value(image))


def place_inserts(image: F32, allowed: Mask, diameters_px: list[float]) -> list[Insert]:
    """Several inserts of each size, in the most even places that are `allowed`. A size with no room gets none."""
    smooth = ndimage.gaussian_filter(image.astype(np.float64), 1)
    typical = typical_value(image)
    rows, columns = np.ogrid[: len(image), : len(image)]
    room_px = ndimage.distance_transform_edt(np.pad(allowed, 1))[1:-1, 1:-1]

    backgrounds = {}
    unevenness = {}
    for diameter_px in diameters_px:
        width = 2 * math.ceil(diameter_px / 2 + _CLEARANCE_PX) + 1
        mean = ndimage.uniform_filter(smooth, width)
        variance = ndimage.uniform_filter(smooth**2, width) - mean**2
        backgrounds[diameter_px] = np.where(mean > _MATTER * typical, mean, typical)
        unevenness[diameter_px] = variance / backgrounds[diameter_px] ** 2

    inserts = []
    # In turns, so that each size gets one before any gets a second.
    every = sorted(diameters_px, reverse=True)
    small = [each for each in every if each < _LARGE_PX]
    for diameter_px in 2 * every + (_EACH_SIZE - 2) * small:
        fits = room_px >= diameter_px / 2 + _CLEARANCE_PX
        if not fits.any():
            continue
        row, column = np.unravel_index(np.argmin(np.where(fits, unevenness[diameter_px], np.inf)), image.shape)
        inserts.append(Insert(int(row), int(column), diameter_px, float(backgrounds[diameter_px][row, column])))
        room_px = np.minimum(room_px, np.hypot(rows - row, columns - column) - diameter_px - _APART_PX)
    return inserts


def place_among_detail(image: F32, allowed: Mask, diameters_px: list[float], others: list[Insert]) -> list[Insert]:
    """Inserts on the sample's matter where it has the most edges around it, clear of the `others`."""
    smooth = ndimage.gaussian_filter(image.astype(np.float64), 1)
    edges = ndimage.gaussian_filter(np.hypot(*np.gradient(smooth)), _APART_PX)
    is_free = allowed & matter_of(image)
    rows, columns = np.ogrid[: len(image), : len(image)]

    def keep_clear_of(insert: Insert) -> None:
        reach_px = (insert.diameter_px + max(diameters_px)) / 2 + _CLEARANCE_PX + _APART_PX
        is_free[np.hypot(rows - insert.row, columns - insert.column) < reach_px] = False

    for insert in others:
        keep_clear_of(insert)
    typical = typical_value(image)
    inserts = []
    for diameter_px in diameters_px * _EACH_SIZE:
        if is_free.any():
            row, column = np.unravel_index(np.argmax(np.where(is_free, edges, -1)), image.shape)
            inserts.append(Insert(int(row), int(column), diameter_px, typical, among_detail=True))
            keep_clear_of(inserts[-1])
    return inserts
