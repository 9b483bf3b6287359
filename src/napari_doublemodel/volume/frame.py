"""Where a volume lies. All the volumes of one scan share one frame, so that a zoom lies in its place over the whole.

The frame's origin is the first voxel of a volume on the default grid, at the height of the top row.
"""

from dataclasses import replace

from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.grid import Grid, make_grid
from napari_doublemodel.scan.scan_geometry import ScanGeometry


def top_mm(geometry: ScanGeometry, index: float) -> float:
    """How far the middle of a slice lies below the middle of the top row."""
    row = geometry.row_of(index)
    return (geometry.n_rows - 1 - row if geometry.upside_down else row) * geometry.row_mm


def corner_mm(geometry: Geometry, grid: Grid) -> tuple[float, float]:
    """y and x of the middle of a grid's first pixel."""
    origin_x, origin_y = make_grid(replace(geometry, binning=1)).positions_mm()
    x_mm, y_mm = grid.positions_mm()
    return float(y_mm[0, 0] - origin_y[0, 0]), float(x_mm[0, 0] - origin_x[0, 0])
