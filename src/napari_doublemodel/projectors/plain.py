"""What the compiled projectors compute, in plain NumPy. It is for reading, and the tests compare the kernels with it.

Each back-projection is the transpose of its projection, which the tests also check.
"""

import numpy as np

from napari_doublemodel.base.arrays import F64, Array
from napari_doublemodel.projectors.cone import depths_along, path_length_factors, segment_rows
from napari_doublemodel.projectors.vectors import steep_rays
from napari_doublemodel.scan.cutouts import row_shifts_of
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.grid import Grid


def _met_in_each_row(image: Array, left: float, slope: float) -> F64:
    """[row, ...]: the mean of the image along a steep ray, in each row. It meets one pixel there, or two."""
    size = len(image)
    rows = np.arange(size)
    padded = np.pad(image, [(0, 0), (1, 2)] + [(0, 0)] * (image.ndim - 2))
    left_end = np.clip(left + slope * rows, 0, size + 1)
    column = left_end.astype(int)
    right_end = left_end + abs(slope)
    share_in_next = np.maximum(right_end - (column + 1), 0) / max(abs(slope), 1e-9)
    share_in_next = share_in_next.reshape(-1, *[1] * (image.ndim - 2))
    return np.asarray((1 - share_in_next) * padded[rows, column] + share_in_next * padded[rows, column + 1])


def project_slice(image: Array, geometry: Geometry, grid: Grid) -> F64:
    """[view, column]: the sum over the pixels of their value times the length of the ray within them."""
    lines, is_turned, length_mm = steep_rays(geometry, grid, np.array(geometry.angles_deg))
    sinogram = np.zeros(geometry.shape)
    for ray in np.ndindex(geometry.shape):
        left, slope, _ = lines[ray]
        crossed = np.rot90(image, -1) if is_turned[ray] else image
        sinogram[ray] = _met_in_each_row(crossed, left, slope).sum() * length_mm[ray]
    return sinogram


def project_slab(volume: Array, geometry: Geometry, grid: Grid) -> F64:
    """[view, column, row] of a volume [y, x, z]. Within each segment of grid rows, a ray keeps its height."""
    extent = grid.along_axis
    lines, is_turned, length_mm = steep_rays(geometry, grid, np.array(geometry.angles_deg))
    depth_in_row_0, depth_per_row = depths_along(geometry, grid, lines, is_turned)
    row_shifts = np.broadcast_to(row_shifts_of(geometry), geometry.shape)
    segment = segment_rows(extent.max_slope)
    slices = np.arange(extent.slices.start - 1, extent.slices.stop + 1)  # with a blank one at each end

    views = np.zeros(grid.data_shape(geometry))
    for ray in np.ndindex(geometry.shape):
        left, slope, _ = lines[ray]
        met = _met_in_each_row(np.rot90(volume, -1) if is_turned[ray] else volume, left, slope)
        rows_from_source = np.array(extent.rows) + row_shifts[ray] - extent.source_height
        for top in range(0, grid.size, segment):
            depth = depth_in_row_0[ray] + depth_per_row[ray] * (top + (segment - 1) / 2)
            heights = extent.source_height + depth * rows_from_source
            views[ray] += np.interp(heights, slices, np.pad(met[top : top + segment].sum(axis=0), 1))
    return np.asarray(views * length_mm[..., None] * path_length_factors(geometry, grid))


def splat_views(matrices: Array, points: Array, heights: Array, image: Array, shape: tuple[int, int]) -> F64:
    """[view, row, column]: each voxel is shared among the four cells around its shadow, weighted by 1 / depth²."""
    views = np.zeros((len(matrices), *shape))
    for view, matrix in zip(views, matrices, strict=True):
        for z, values in zip(heights, image, strict=True):
            column, row, depth = matrix @ np.column_stack([points, np.full(len(points), z), np.ones(len(points))]).T
            column = np.clip(column / depth, 0, shape[1] - 1.001)
            row = np.clip(row / depth, 0, shape[0] - 1.001)
            for cell_row in (row.astype(int), row.astype(int) + 1):
                for cell_column in (column.astype(int), column.astype(int) + 1):
                    share = (1 - np.abs(row - cell_row)) * (1 - np.abs(column - cell_column))
                    np.add.at(view, (cell_row, cell_column), values * share / depth**2)
    return views
