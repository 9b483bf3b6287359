"""Two results on one grid, so that they can be compared pixel by pixel."""

import math

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, norm
from napari_doublemodel.result.reconstruction import Reconstruction
from napari_doublemodel.scan.grid import Grid
from napari_doublemodel.scan.placement import corner_mm


def from_axis(result: Reconstruction) -> list[F64]:
    """y and x of its pixels, from the rotation axis. So two different scans line up too."""
    placement = result.placement
    places = [placement.origin[axis] + placement.voxel[axis] * np.arange(placement.shape[axis]) for axis in (1, 2)]
    if result.making is None:
        return [each - each.mean() for each in places]
    axis_at = corner_mm(Grid(1, 1.0), result.making.geometry)
    return [each - at for each, at in zip(places, axis_at, strict=True)]


def _means(image: F32, axis: int, middles: F64, width: float) -> F32:
    """Over this width around each place along one axis, in pixels. Beyond the image it is NaN.

    With a width of one pixel, this is linear interpolation.
    """
    lines = np.moveaxis(image, axis, 0)
    sums = np.cumsum(lines, axis=0, dtype=np.float64) - lines

    def integral(up_to: F64) -> F64:
        whole = np.minimum(up_to.astype(int), len(lines) - 1)
        return np.asarray(sums[whole] + (up_to - whole)[:, None] * lines[whole])

    starts, ends = (np.clip(middles + 0.5 + side * width / 2, 0, len(lines)) for side in (-1, 1))
    covered = np.where(ends - starts >= width / 2, ends - starts, np.nan)
    return np.moveaxis((integral(ends) - integral(starts)) / covered[:, None], 0, axis).astype(np.float32)


def level_with(result: Reconstruction, other: Reconstruction, index: int) -> float:
    """Where among the slices of `result` a slice of the `other` lies."""
    z_mm = other.placement.origin[0] + index * other.placement.voxel[0]
    return (z_mm - result.placement.origin[0]) / result.placement.voxel[0]


def on_grid_of(first: Reconstruction, index: int, second: Reconstruction) -> F32:
    """The `second` result in the pixels of one slice of the `first`. It is NaN where the second has nothing."""
    place = 0.0 if first.shape[0] == second.shape[0] == 1 else level_with(second, first, index)
    reach = max(1, first.placement.voxel[0] / second.placement.voxel[0]) / 2 + 1e-6
    if not -reach <= place <= second.shape[0] - 1 + reach:
        return np.full(first.shape[1:], np.nan, np.float32)
    place = round(min(max(place, 0), second.shape[0] - 1), 3)
    image = second.finite_slice(math.floor(place))
    if place % 1:
        image = image + np.float32(place % 1) * (second.finite_slice(math.ceil(place)) - image)

    pixel = second.placement.voxel[1]
    width = max(1.0, first.placement.voxel[1] / pixel)
    for axis, (wanted, own) in enumerate(zip(from_axis(first), from_axis(second), strict=True)):
        if wanted.shape != own.shape or not np.allclose(wanted, own, rtol=0, atol=1e-3 * pixel):
            image = _means(image, axis, (wanted - own[0]) / pixel, width)
    return image


def difference_percent(image: F32, reference: F32) -> float | None:
    """|image - reference| / |reference|, where both have values. None where they share nothing."""
    shared = np.isfinite(image) & np.isfinite(reference)
    size = norm(np.where(shared, reference, 0))
    return 100 * norm(np.where(shared, image - reference, 0)) / size if size else None
