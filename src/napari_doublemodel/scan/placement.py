"""Where a result's voxels lie. All the results of a scan share their coordinates, whatever their grids.

z is measured from the top row. y and x are measured from the first pixel of the scan's default grid.
"""

from dataclasses import dataclass, replace

from napari_doublemodel.scan.geometry import Geometry, length_unit
from napari_doublemodel.scan.grid import Grid, GridRequest, make_grid


@dataclass(frozen=True)
class Placement:
    """Each is [z, y, x]."""

    shape: tuple[int, ...]
    voxel: tuple[float, ...]
    origin: tuple[float, ...]
    """The middle of the first voxel."""
    unit: str
    """That of the lengths: "mm", or "px" for detector pixels."""


def corner_mm(grid: Grid, geometry: Geometry) -> tuple[float, float]:
    """y and x of a grid's first pixel."""
    default = make_grid(replace(geometry, binning=GridRequest().binning(geometry, in_3d=False)))
    origin_x, origin_y = default.positions_mm()
    x_mm, y_mm = grid.positions_mm()
    return float(y_mm[0, 0] - origin_y[0, 0]), float(x_mm[0, 0] - origin_x[0, 0])


def place(grid: Grid, geometry: Geometry, top_mm: float, n_slices: int = 1, slice_mm: float | None = None) -> Placement:
    """Of some slices on a grid. They are one pixel thick, unless `slice_mm` says otherwise."""
    voxel = (slice_mm or grid.pixel_mm, grid.pixel_mm, grid.pixel_mm)
    origin = (top_mm, *corner_mm(grid, geometry))
    return Placement((n_slices, grid.size, grid.size), voxel, origin, length_unit(geometry))
