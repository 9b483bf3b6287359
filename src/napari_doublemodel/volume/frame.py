"""The one frame in which all the results of a scan lie, whatever their grids.

z is measured from the top row. y and x are measured from the first pixel of the scan's default grid.
"""

from dataclasses import replace

from napari_doublemodel.prepare.decide import automatic_binning
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.grid import Grid, GridRequest, make_grid
from napari_doublemodel.scan.options import ScanOptions


def corner_mm(grid: Grid, geometry: Geometry) -> tuple[float, float]:
    """y and x of a grid's first pixel."""
    default = make_grid(replace(geometry, binning=automatic_binning(geometry, ScanOptions(), GridRequest())))
    origin_x, origin_y = default.positions_mm()
    x_mm, y_mm = grid.positions_mm()
    return float(y_mm[0, 0] - origin_y[0, 0]), float(x_mm[0, 0] - origin_x[0, 0])
