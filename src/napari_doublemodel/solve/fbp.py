"""Filtered back-projection (FBP) of one slice.

    f(x) = sum over the views of  (1 / depth(x))² [ramp * (w p)](u(x))

p is a view, w the weight of each of its rays, u(x) the column that sees the point x, and depth(x) its distance from the
source over that of the axis. See `ray_weights` and `filtering`.
"""

from functools import partial

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Array
from napari_doublemodel.base.compiled import kernel
from napari_doublemodel.base.threads import cores, split
from napari_doublemodel.projectors.vectors import grid_middle
from napari_doublemodel.scan.geometry import (
    Geometry,
    axis_column,
    column_mm,
    inverse_source_distance,
)
from napari_doublemodel.scan.grid import Grid, field_of_view
from napari_doublemodel.solve.filtering import TAPERS, ViewFilter, padded_columns, shadow_columns

NEAREST_DEPTH = 0.05
"""Pixels nearer the source than this share of the axis's distance are weighted as if they were there."""


InPlane = tuple[float, float, float, float, float]


def in_plane_of(geometry: Geometry, grid: Grid, first_column: int) -> InPlane:
    """For the kernels: a pixel's width, the axis's place from `first_column` and 1 / the source's distance, all in
    detector columns; then the grid's column and row at the axis."""
    middle = grid_middle(geometry, grid)
    half = (grid.size - 1) / 2
    pixel = grid.pixel_mm / column_mm(geometry)
    axis = axis_column(geometry) - first_column
    return pixel, axis, inverse_source_distance(geometry), half - middle.real, half + middle.imag


@kernel
def _back_project_rows(views: F32, angles_rad: F64, in_plane: InPlane, out: F32, first: int, last: int) -> None:
    """Add the views to the rows `first` to `last` of `out`."""
    pixel, axis, inverse_distance, axis_x, axis_y = in_plane
    size = out.shape[0]
    last_column = np.float32(views.shape[1] - 2)
    one = np.float32(1)
    columns = np.empty(size, np.float32)
    gains = np.empty(size, np.float32)
    for view in range(views.shape[0]):
        cos = np.cos(angles_rad[view]) * pixel
        sin = np.sin(angles_rad[view]) * pixel
        values = views[view]
        for row in range(first, last):
            # Of the row's first pixel:
            across = np.float32((axis_y - row) * sin - axis_x * cos)
            depth = np.float32(1 + inverse_distance * ((axis_y - row) * cos + axis_x * sin))
            for j in range(size):
                magnified = one / max(
                    depth - np.float32(inverse_distance * sin) * np.float32(j), np.float32(NEAREST_DEPTH)
                )
                column = (across + np.float32(cos) * np.float32(j)) * magnified + np.float32(axis)
                columns[j] = min(max(column, np.float32(0)), last_column)
                gains[j] = magnified * magnified
            line = out[row]
            for j in range(size):
                k = np.uint32(columns[j])
                line[j] += gains[j] * (
                    values[k] + (columns[j] - np.float32(k)) * (values[k + np.uint32(1)] - values[k])
                )


def back_project(views: Array, geometry: Geometry, grid: Grid, first_column: int = 0) -> F32:
    """The sum over the grid [y, x] of the views [view, column], which begin at that column of the detector."""
    padded = np.ascontiguousarray(np.pad(views, ((0, 0), (1, 2))), dtype=np.float32)
    out = np.zeros((grid.size, grid.size), np.float32)
    in_plane = in_plane_of(geometry, grid, first_column - 1)
    rows = partial(_back_project_rows, padded, np.deg2rad(geometry.angles_deg), in_plane, out)
    split(rows, grid.size, cores(), least=32)
    return np.ascontiguousarray(out[:, ::-1]) if geometry.mirrored else out


def fbp(sinogram: Array, geometry: Geometry, grid: Grid, taper: str = "soft") -> F32:
    """The image [y, x], in attenuation per unit length, of line integrals [view, column]. See `TAPERS`."""
    is_preview = taper == "soft"
    columns = padded_columns(geometry) if is_preview else shadow_columns(geometry, grid)
    filtered = ViewFilter(geometry, grid.pixel_mm, TAPERS[taper], columns)(sinogram)
    image = back_project(filtered, geometry, grid, columns.start)
    return image if is_preview and not geometry.object_px else image * field_of_view(geometry, grid)
