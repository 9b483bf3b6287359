"""FDK: Feldkamp, Davis and Kress's filtered back-projection for a cone beam.

Each ray is weighted by the cosine of its angle to the central ray, each detector row is ramp-filtered as in a fan beam
(see `fbp`), and the rows are back-projected along the cone's rays with the weight 1 / depth². It is exact in the
central plane only.

Source: Feldkamp, Davis and Kress, "Practical cone-beam algorithm", doi:10.1364/JOSAA.1.000612.
"""

import math
from functools import partial

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Views, view_batches
from napari_doublemodel.base.compiled import kernel
from napari_doublemodel.base.lanes import WIDTH, load, padded, store
from napari_doublemodel.base.threads import split
from napari_doublemodel.projectors.cone import path_length_factors
from napari_doublemodel.projectors.cone_kernels import resample_line
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.grid import SlabGrid, field_of_view
from napari_doublemodel.solve.fbp import NEAREST_DEPTH, InPlane, filtered_views, in_plane_of, padded_detector

# A square of this many voxel columns stays in cache while all the views are added to it.
_TILE = 16


@kernel
def _back_project_tiles(
    views: F32,
    angles_rad: F64,
    in_plane: InPlane,
    along_axis: tuple[float, float, int, bool],
    inside: F32,
    out: F32,
    first: int,
    last: int,
) -> None:
    """Add the views [view, column, row] to some rows of tiles of `out` [y, x, z]. Both are padded for vectors.

    `along_axis` is the source's height in slices and in rows, the number of rows, and whether rays diverge.
    """
    pixel, axis, inverse_distance, axis_x, axis_y = in_plane
    source_slice, source_row, n_rows, is_cone = along_axis
    size, _, n_slices = out.shape
    _, n_columns, stride = views.shape
    line = np.zeros(stride + WIDTH, np.float32)
    for top in range(first * _TILE, last * _TILE, _TILE):
        for left in range(0, size, _TILE):
            for view in range(len(views)):
                cos = np.cos(angles_rad[view]) * pixel
                sin = np.sin(angles_rad[view]) * pixel
                for y in range(top, min(top + _TILE, size)):
                    for x in range(left, min(left + _TILE, size)):
                        magnified = 1 / max(
                            1 + inverse_distance * ((axis_y - y) * cos + (axis_x - x) * sin), NEAREST_DEPTH
                        )
                        column = ((axis_y - y) * sin + (x - axis_x) * cos) * magnified + axis
                        if not (inside[y, x] and 0 < column < n_columns - 1):
                            continue
                        start = (view * n_columns + int(column)) * stride
                        share = np.float32(column - int(column))
                        gain = np.float32(magnified * magnified)
                        for k in range(0, stride, WIDTH):
                            value = load(views, start + k)
                            store(line, WIDTH + k, (value + (load(views, start + stride + k) - value) * share) * gain)
                        rows_per_slice = magnified if is_cone else 1.0
                        first_row = source_row - rows_per_slice * source_slice
                        cell = (y * size + x) * n_slices
                        for z in range(0, n_slices, WIDTH):
                            value = resample_line(line, WIDTH, n_rows, z, first_row, rows_per_slice, 1.0)
                            store(out, cell + z, load(out, cell + z) + value)


def fdk(data: Views, geometry: Geometry, grid: SlabGrid, threads: int = 1) -> F32:
    """A slab's core as [z, y, x], in attenuation per unit length, from its rows [view, column, row]."""
    extent = grid.extent
    shown = grid.shown
    wide, _ = padded_detector(geometry)
    n_rows = len(extent.rows)
    cone_cosines = 1 / path_length_factors(geometry, grid)[0]
    angles_rad = np.deg2rad(geometry.angles_deg)
    in_plane = in_plane_of(wide, shown)
    source_slice = extent.source_height - extent.core.start
    source_row = extent.source_height - extent.rows.start
    along_axis = (source_slice, source_row, n_rows, extent.is_cone)
    inside = (field_of_view(geometry, shown) if grid.margin or grid.is_zoom else grid.solved_pixels()).astype(
        np.float32
    )
    if geometry.mirrored:
        inside = inside[:, ::-1].copy()

    out = np.zeros((shown.size, shown.size, padded(len(extent.core))), np.float32)
    for batch, rows in view_batches(data):
        # A blank column on each side, and one more vector of zeros, which `resample_line` reads past the last row.
        views = np.zeros((len(rows), wide.shape[1] + 2, padded(n_rows + WIDTH)), np.float32)
        for row in range(n_rows):
            views[:, 1:-1, row] = filtered_views(rows[..., row] * cone_cosines[:, row], geometry, grid, batch)
        tiles = partial(_back_project_tiles, views, angles_rad[batch], in_plane, along_axis, inside, out)
        split(tiles, math.ceil(shown.size / _TILE), threads)
    if geometry.mirrored:
        out = out[:, ::-1]
    return np.ascontiguousarray(np.moveaxis(out[..., : len(extent.core)], 2, 0))
