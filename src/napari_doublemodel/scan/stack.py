"""A stack of detector rows as a stack of cubic voxels, and the slabs that it is solved in."""

import math
from dataclasses import dataclass

import numpy as np

from napari_doublemodel.scan.geometry import Geometry, Grid, Heights, positions_mm

MARGIN_SLICES = 2
"""A slab gets every row that meets its core or this many slices beyond. With none, seams reach 0.3 %."""


@dataclass(frozen=True)
class Stack:
    """The whole scan along the axis. Row 0's near edge is also slice 0's."""

    n_rows: int
    """In the file."""
    row_mm: float
    """The height of one of them at the rotation axis."""
    central_row: float
    voxel_mm: float
    cone: bool = True
    """Whether a fan beam also diverges along the axis."""

    @property
    def rows_per_slice(self) -> float:
        ratio = self.voxel_mm / self.row_mm
        return round(ratio) if abs(ratio - round(ratio)) < 1e-6 * ratio else ratio

    @property
    def n_slices(self) -> int:
        return max(1, int(self.n_rows / self.rows_per_slice + 1e-9))

    def slice_at(self, row: float) -> int:
        return min(max(int((row + 0.5) / self.rows_per_slice), 0), self.n_slices - 1)

    def slices_of(self, rows: range) -> range:
        return range(self.slice_at(rows[0]), self.slice_at(rows[-1]) + 1)

    def row_of(self, index: float) -> float:
        """The file's row that is level with the middle of a slice."""
        return (index + 0.5) * self.rows_per_slice - 0.5

    def heights(self, core: range, geometry: Geometry, grid: Grid) -> Heights:
        """The slab that determines `core` without help from its neighbours."""
        source = (self.central_row + 0.5) / self.rows_per_slice - 0.5
        distance = ((self.cone and geometry.source_origin_mm) or math.inf) / self.voxel_mm
        measured = float(np.abs(positions_mm(geometry)).max()) / self.voxel_mm
        radius = min(max(grid.size / 2, measured) + 0.5, grid.size / math.sqrt(2))
        # Depths run from 1 - reach to 1 + reach, in units of the axis's distance from the source.
        reach = min(radius / distance, 0.9)
        ends = (core[0] - MARGIN_SLICES - source, core[-1] + MARGIN_SLICES - source)
        met = [source + end / depth for end in ends for depth in (1 - reach, 1 + reach)]
        rows = range(max(0, math.floor(min(met) + 1e-6)), min(self.n_slices, math.ceil(max(met) - 1e-6) + 1))
        crossed = [source + (row - source) * depth for row in (rows[0], rows[-1]) for depth in (1 - reach, 1 + reach)]
        slices = range(math.floor(min(crossed) + 1e-6), math.ceil(max(crossed) - 1e-6) + 1)
        steepest = max(abs(source), abs(self.n_slices - 1 - source)) / distance
        return Heights(rows, slices, core, source, steepest, radius)
