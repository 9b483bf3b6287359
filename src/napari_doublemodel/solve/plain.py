"""What the compiled kernels of this package compute, in plain NumPy.

It is for reading, and the tests compare the kernels with it. Each formula is at the top of its kernel's module.
"""

import numpy as np
from scipy import ndimage

from napari_doublemodel.base.arrays import F64, Array
from napari_doublemodel.scan.geometry import Geometry, axis_column, column_mm
from napari_doublemodel.scan.grid import Grid
from napari_doublemodel.solve.bounds import Bounds
from napari_doublemodel.solve.filter_bank import FilterBank


def differences(image: Array) -> F64:
    """D x, as [axis, ...]: the forward differences, which are zero at the far border."""
    return np.array([np.diff(image, axis=axis, append=np.take(image, [-1], axis)) for axis in range(image.ndim)])


def divergence(field: Array) -> F64:
    """div p, which is -Dᵀ p."""
    return np.asarray(sum(np.diff(part, axis=axis, prepend=0) for axis, part in enumerate(field)))


def gradient_prox(
    given: Array, weight: float, dual: Array, bounds: Bounds, inner_iterations: int, huber_delta: float
) -> tuple[F64, F64]:
    """The image and the dual q after some iterations of fast gradient projection."""
    step = 1 / (4 * given.ndim * weight + huber_delta)

    def primal(field: Array) -> Array:
        return bounds.apply((given + weight * divergence(field)).astype(np.float32))

    extrapolated = dual
    for k in range(inner_iterations):
        image = primal(extrapolated)
        ascended = extrapolated + step * (differences(image) - huber_delta * extrapolated)
        projected = ascended / np.maximum(1, np.linalg.norm(ascended, axis=0))
        extrapolated = projected + k / (k + 3) * (projected - dual)
        dual = projected
    return primal(dual), dual


def bank_gradient(bank: FilterBank, image: Array) -> F64:
    """The gradient of a filter bank's penalty."""
    radius = bank.filters.shape[-1] // 2
    on_padded = np.zeros(np.add(image.shape, 2 * radius))
    for pair, (knee, cutoff) in enumerate(zip(bank.knees, bank.cutoffs, strict=True)):
        filters = bank.filters[2 * pair : 2 * pair + 2]
        responses = [ndimage.correlate(image, each, mode="nearest") for each in filters]
        square = responses[0] ** 2 + responses[1] ** 2
        gain = (bank.tail + (1 - bank.tail) / np.sqrt(1 + square / cutoff**2)) / np.sqrt(1 + square / knee**2)
        for each, response in zip(filters, responses, strict=True):
            on_padded += ndimage.convolve(np.pad(response * gain, radius), each, mode="constant")
    # The padding repeats the border, so what falls on it belongs to the border's pixels.
    owners = np.pad(np.arange(image.size).reshape(image.shape), radius, "edge")
    return np.asarray(np.bincount(owners.ravel(), on_padded.ravel()).reshape(image.shape), float)


def back_project_cone(views: Array, geometry: Geometry, grid: Grid) -> F64:
    """[z, y, x] of a slab's core: the sum of the views [view, column, row] at each voxel's shadow, over depth²."""
    extent = grid.along_axis
    x_mm, y_mm = grid.positions_mm()
    from_source = np.array(extent.core)[:, None, None] - extent.source_height
    volume = np.zeros((len(extent.core), grid.size, grid.size))
    for view, angle_rad in zip(views, np.deg2rad(geometry.angles_deg), strict=True):
        across_mm = x_mm * np.cos(angle_rad) - y_mm * np.sin(angle_rad)
        along_mm = -x_mm * np.sin(angle_rad) - y_mm * np.cos(angle_rad)
        depth = 1 + along_mm / (geometry.source_origin_mm or np.inf)
        column = axis_column(geometry) + across_mm / depth / column_mm(geometry)
        row = extent.source_height - extent.rows.start + from_source / (depth if extent.is_cone else 1)
        shadow = np.broadcast_arrays(column, row)
        volume += ndimage.map_coordinates(view, shadow, order=1, mode="grid-constant") / depth**2
    return volume
