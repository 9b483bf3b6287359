"""Where a volume lies, so that a zoom is in its place over the whole.

z is measured from the top row. y and x are measured from the first voxel of the whole volume.
"""

from dataclasses import replace

from napari_doublemodel.prepare.decide import automatic_binning
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.grid import Grid, GridRequest, make_grid
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.scan_geometry import ScanGeometry


def top_mm(geometry: ScanGeometry, index: float) -> float:
    """How far the middle of a slice lies below the middle of the top row."""
    row = geometry.row_of(index)
    return (geometry.n_rows - 1 - row if geometry.upside_down else row) * geometry.row_mm


def default_grid(geometry: Geometry, options: ScanOptions) -> Grid:
    """The grid that the whole scan gets when none is asked for."""
    return make_grid(replace(geometry, binning=options.binning or automatic_binning(geometry, options, GridRequest())))


def corner_mm(grid: Grid, whole: Grid) -> tuple[float, float]:
    """y and x from the first pixel of the `whole` grid to that of another."""
    origin_x, origin_y = whole.positions_mm()
    x_mm, y_mm = grid.positions_mm()
    return float(y_mm[0, 0] - origin_y[0, 0]), float(x_mm[0, 0] - origin_x[0, 0])
