"""Feldkamp, Davis and Kress's filtered back-projection for a cone beam."""

from functools import partial

import numpy as np

from napari_doublemodel.base.arrays import F32, F64
from napari_doublemodel.base.compiled import kernel
from napari_doublemodel.base.lanes import WIDTH, load, padded, store
from napari_doublemodel.base.threads import split
from napari_doublemodel.projectors.cone import slant
from napari_doublemodel.projectors.cone_kernels import stretched
from napari_doublemodel.scan.geometry import Geometry, Grid, column_mm, field_of, measured_field, positions_mm
from napari_doublemodel.solve.fbp import NEAREST_DEPTH, filtered, widened

_TILE = 16


@kernel
def _smear(
    views: F32,
    angles_rad: F64,
    across: tuple[float, float, float],
    along: tuple[float, float, int, bool],
    inside: F32,
    out: F32,
    first: int,
    last: int,
) -> None:
    """Add the views [view, column, row] to some rows of tiles of `out` [y, x, z]. Both are padded for vectors.

    `across` is a voxel's width, the axis's position and 1 / the source's distance, all in columns.
    `along` is the source's height in slices and in rows, the number of rows, and whether rays diverge.
    """
    (pixel, axis, convergence) = across
    (source_slice, source_row, rows, cone) = along
    size = out.shape[0]
    depth = out.shape[2]
    width = views.shape[1]
    stride = views.shape[2]
    middle = (size - 1) / 2
    line = np.zeros(stride + WIDTH, np.float32)
    for top in range(first * _TILE, last * _TILE, _TILE):
        for left in range(0, size, _TILE):
            for view in range(len(views)):
                cos = np.cos(angles_rad[view]) * pixel
                sin = np.sin(angles_rad[view]) * pixel
                for y in range(top, min(top + _TILE, size)):
                    for x in range(left, min(left + _TILE, size)):
                        zoom = 1 / max(1 + convergence * ((middle - y) * cos + (middle - x) * sin), NEAREST_DEPTH)
                        at = ((middle - y) * sin + (x - middle) * cos) * zoom + axis
                        if not (inside[y, x] and 0 < at < width - 1):
                            continue
                        column = (view * width + int(at)) * stride
                        share = np.float32(at - int(at))
                        gain = np.float32(zoom * zoom)
                        for k in range(0, stride, WIDTH):
                            value = load(views, column + k)
                            store(line, WIDTH + k, (value + (load(views, column + stride + k) - value) * share) * gain)
                        rate = zoom if cone else 1.0
                        cell = (y * size + x) * depth
                        for z in range(0, depth, WIDTH):
                            value = stretched(line, WIDTH, rows, z, source_row - rate * source_slice, rate, 1.0)
                            store(out, cell + z, load(out, cell + z) + value)


def fdk(data: F32, geometry: Geometry, grid: Grid, threads: int = 1) -> F32:
    """A slab's core as [z, y, x], in attenuation per unit length, from its rows [view, column, row]."""
    heights = grid.heights
    column = column_mm(geometry)
    assert heights is not None
    wide = widened(geometry)[0]
    shown = grid.shown
    (n_views, n_columns) = wide.shape
    n_rows = data.shape[2]
    n_slices = len(heights.core)
    # One more vector of zeros, which `stretched` reads past the last row.
    views = np.zeros((n_views, n_columns + 2, padded(n_rows + WIDTH)), np.float32)
    upright = 1 / slant(geometry, grid)
    for row in range(n_rows):
        views[:, 1:-1, row] = filtered(data[..., row] * upright[:, row], geometry, grid)
    convergence = column / geometry.source_origin_mm if geometry.source_origin_mm else 0.0
    across = grid.pixel_mm / column, float(1 - positions_mm(wide)[0] / column), convergence
    along = heights.source - heights.core.start, heights.source - heights.rows.start, n_rows, heights.steepest > 0
    out = np.zeros((shown.size, shown.size, padded(n_slices)), np.float32)
    inside = (measured_field(geometry, shown) if grid.margin else field_of(grid)).astype(np.float32)
    split(
        partial(_smear, views, np.deg2rad(geometry.angles_deg), across, along, inside, out),
        -(-shown.size // _TILE),
        threads,
    )
    return np.ascontiguousarray(np.moveaxis(out[..., :n_slices], 2, 0))
