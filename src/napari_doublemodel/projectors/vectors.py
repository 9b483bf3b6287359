"""A geometry as vectors, so that every back end traces the same rays.

Lengths are in grid pixels from the grid's middle, with y upward.
"""

from typing import NamedTuple

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Mask
from napari_doublemodel.scan.angles import SAME_ANGLE_DEG
from napari_doublemodel.scan.cutouts import CutoutGeometry, ray_positions_mm
from napari_doublemodel.scan.geometry import Geometry, column_mm, magnification
from napari_doublemodel.scan.grid import Grid

# A ray that runs exactly along a pixel edge would fall to either side by rounding.
_NUDGE_PX = 1e-3


def grid_middle(geometry: Geometry, grid: Grid) -> complex:
    """From the rotation axis to the grid's middle, as x + iy. Mirrored views see the mirror image of that point."""
    x_mm, y_mm = grid.center_mm
    return complex(-x_mm if geometry.mirrored else x_mm, -y_mm) / grid.pixel_mm


def has_same_views_all_round(geometry: Geometry, grid: Grid) -> bool:
    """Whether each view has the same rays but for its angle, so that views can share them."""
    return not (isinstance(geometry, CutoutGeometry) or any(grid.center_mm))


def view_vectors(geometry: Geometry, grid: Grid, angles_deg: F64) -> F64:
    """ASTRA's vector geometry, [view, 6].

    Each row has x and y of the source, of the detector's centre, and of the step from one column to the next. In a
    parallel beam, the direction toward the source stands in for the source.
    """
    angles_rad = np.deg2rad(angles_deg)
    along_detector = np.stack([np.cos(angles_rad), np.sin(angles_rad)], axis=1)
    to_source = np.stack([along_detector[:, 1], -along_detector[:, 0]], axis=1)
    runs_along_edges = np.abs((angles_deg + 45) % 90 - 45) < 2 * SAME_ANGLE_DEG
    shift = ray_positions_mm(geometry).mean(axis=1, keepdims=True) / grid.pixel_mm
    shift = shift + np.where(runs_along_edges, _NUDGE_PX, 0)[:, None]
    magnified = magnification(geometry)
    source = to_source * (geometry.source_origin_mm or grid.pixel_mm) / grid.pixel_mm
    centre = magnified * shift * along_detector + (1 - magnified) * source
    middle = grid_middle(geometry, grid)
    centre -= (middle.real, middle.imag)
    if geometry.beam == "fan":
        source -= (middle.real, middle.imag)
    return np.hstack([source, centre, along_detector * magnified * column_mm(geometry) / grid.pixel_mm])


class SteepRays(NamedTuple):
    """Every ray as the kernels trace it: from the grid's top row to its bottom one, by at most one column a row."""

    lines: F64
    """[view, column, 3]: the ray's left end in row 0, counted from a blank column 0; its columns per row; and the
    absolute inverse of that."""
    is_turned: Mask
    """[view, column]: the ray was nearer to the horizontal, so it is traced through the image turned a quarter."""
    length_mm: F32
    """[view, column]: the ray's length within one row."""


def steep_rays(geometry: Geometry, grid: Grid, angles_deg: F64) -> SteepRays:
    """The rays of the views at these angles. Points in the plane are complex numbers x + iy here."""
    vectors = view_vectors(geometry, grid, angles_deg)
    source, centre, step = (vectors[:, k, None] + 1j * vectors[:, k + 1, None] for k in (0, 2, 4))
    n_columns = geometry.shape[1]
    point = centre + step * (np.arange(n_columns) - (n_columns - 1) / 2)
    direction = source - point if geometry.beam == "fan" else np.broadcast_to(source, point.shape)
    is_turned = np.abs(direction.real) > np.abs(direction.imag)
    turn = np.where(is_turned, -1j, 1)
    point = point * turn
    direction = direction * turn
    slope = -direction.real / direction.imag
    middle_in_top_row = point.real + slope * (point.imag - (grid.size - 1) / 2) + grid.size / 2 + 1
    lines = np.stack([middle_in_top_row - np.abs(slope) / 2, slope, 1 / np.maximum(np.abs(slope), 1e-9)], axis=-1)
    return SteepRays(lines, is_turned, (np.hypot(1, slope) * grid.pixel_mm).astype(np.float32))
