"""A scan's whole geometry: the rays of the central plane, the detector's rows, and how the detector lies."""

import math
from dataclasses import dataclass, replace

import numpy as np

from napari_doublemodel.scan.geometry import Geometry, column_positions_mm, magnification
from napari_doublemodel.scan.grid import Grid, SlabExtent, SlabGrid

MARGIN_SLICES = 2
"""A slab gets every row that meets its core or this many slices beyond. With none, the seams reach 0.3 %."""
HALF_CORE = 3
"""The twins' slab reaches this many slices to each side. Near the central plane it then fills one SIMD vector."""

# Up to this cone angle, a row is nearly a fan beam's sinogram, and its views can be expected to agree.
_CENTRAL_PLANE_DEG = 1.0


@dataclass(frozen=True)
class ScanGeometry:
    """Where every ray of a scan goes. Rows are the file's, counted from 0, and a sinogram is a scan of one row."""

    plane: Geometry
    """The angles, the lengths and the detector's columns, which are the same for every row."""
    n_rows: int = 1
    row_pitch_mm: float = 1.0
    central_row: float = 0.0
    """The row that is level with the source. The axis offset holds there."""
    cone: bool = False
    """Whether a fan beam also diverges along the axis."""
    tilt_deg: float = 0.0
    """The axis's turn within the detector's plane. It is positive where the axis's column grows with the row."""
    slant_deg: float = 0.0
    """The detector's turn about the axis's direction. It is positive where the last columns are nearer the source."""
    rows_per_slice: float = 1
    """The binning of the rows. They are binned by area, so it need not be a whole number."""
    upside_down: bool = False
    """Whether a volume has its slices in the opposite order to the rows. See `orientation`."""
    top_mm: float = 0.0
    """Where the top row lies, if the scan is one part of a taller one."""

    def with_plane(self, plane: Geometry) -> "ScanGeometry":
        """The same detector with other views, another axis or another binning of the columns."""
        return replace(self, plane=plane)

    def with_cubic_voxels(self, voxel_mm: float) -> "ScanGeometry":
        """The geometry with its rows binned to the height of a voxel."""
        ratio = voxel_mm / self.row_mm
        is_whole = abs(ratio - round(ratio)) < 1e-6 * ratio
        return replace(self, rows_per_slice=round(ratio) if is_whole else ratio)

    @property
    def row_mm(self) -> float:
        """The height of one row at the rotation axis."""
        return self.row_pitch_mm / magnification(self.plane)

    @property
    def pixel_aspect(self) -> float:
        """A detector pixel's height over its width."""
        return self.row_pitch_mm / (self.plane.pitch_mm or 1.0)

    @property
    def is_upright(self) -> bool:
        """Whether the detector has neither tilt nor slant."""
        return not (self.tilt_deg or self.slant_deg)

    @property
    def nearest_central_row(self) -> int:
        """The row of the detector that is nearest to the central plane."""
        return min(max(int(self.central_row), 0), self.n_rows - 1)

    def cone_angle_deg(self, row: float) -> float:
        """The angle at the source between a row and the central plane."""
        distance_mm = self.plane.source_detector_mm or math.inf
        return math.degrees(math.atan(abs(row - self.central_row) * self.row_pitch_mm / distance_mm))

    def is_in_central_plane(self, row: float) -> bool:
        """Whether a row's rays stay within one slice, or nearly."""
        return not self.cone or self.cone_angle_deg(row) <= _CENTRAL_PLANE_DEG

    @property
    def n_slices(self) -> int:
        """The number of binned rows. The upper edge of row 0 is also that of slice 0."""
        return max(1, int(self.n_rows / self.rows_per_slice + 1e-9))

    def slice_at(self, row: float) -> int:
        """The slice that is level with a row at the axis."""
        return min(max(int((row + 0.5) / self.rows_per_slice), 0), self.n_slices - 1)

    def slices_of(self, rows: range) -> range:
        """The slices that are level with some rows."""
        return range(self.slice_at(rows[0]), self.slice_at(rows[-1]) + 1)

    def row_of(self, index: float) -> float:
        """The row that is level with the middle of a slice."""
        return (index + 0.5) * self.rows_per_slice - 0.5

    def z_mm(self, index: float) -> float:
        """How far the middle of a slice lies below the middle of the top row."""
        row = self.row_of(index)
        return self.top_mm + (self.n_rows - 1 - row if self.upside_down else row) * self.row_mm

    def twin_core(self, row: int) -> range:
        """The slices around one of the file's rows, on which alpha is chosen."""
        middle = self.slice_at(row)
        return range(max(0, middle - HALF_CORE), min(self.n_slices, middle + HALF_CORE + 1))

    def slab_grid(self, grid: Grid, core: range, beyond: int = 0) -> SlabGrid:
        """The slab that determines the slices `core` without help from its neighbours. The voxels must be cubic.

        It gets the rows for so many more slices `beyond` each end.
        """
        source_height = (self.central_row + 0.5) / self.rows_per_slice - 0.5
        source_distance = math.inf
        if self.cone and self.plane.source_origin_mm:
            source_distance = self.plane.source_origin_mm / grid.pixel_mm
        measured_radius = float(np.abs(column_positions_mm(self.plane)).max()) / grid.pixel_mm
        radius = min(max(grid.size / 2, measured_radius) + 0.5, grid.size / math.sqrt(2))

        # A ray's height above the source grows in proportion to its depth, which is 1 at the axis.
        half_depth = min(radius / source_distance, 0.9)
        depths = (1 - half_depth, 1 + half_depth)
        needed_slices = (core[0] - MARGIN_SLICES - beyond, core[-1] + MARGIN_SLICES + beyond)
        rows = span_of([source_height + (end - source_height) / depth for end in needed_slices for depth in depths])
        rows = range(max(0, rows.start), min(self.n_slices, rows.stop))
        end_rows = (rows[0], rows[-1])
        slices = span_of([source_height + (end - source_height) * depth for end in end_rows for depth in depths])

        max_slope = max(abs(source_height), abs(self.n_slices - 1 - source_height)) / source_distance
        extent = SlabExtent(rows, slices, core, source_height, max_slope, radius)
        return SlabGrid(grid.size, grid.pixel_mm, extent, margin=grid.margin)


def span_of(heights: list[float]) -> range:
    """The whole numbers that cover these heights, whatever their rounding errors."""
    return range(math.floor(min(heights) + 1e-6), math.ceil(max(heights) - 1e-6) + 1)
