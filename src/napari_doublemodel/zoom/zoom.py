"""Where a zoom's pixels and rays lie. Nothing here touches the data."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_doublemodel.base.arrays import F64, Array
from napari_doublemodel.projectors.vectors import grid_middle
from napari_doublemodel.scan.cutouts import CutoutGeometry
from napari_doublemodel.scan.geometry import Geometry, axis_column, column_mm, overflows_detector, unbinned
from napari_doublemodel.scan.grid import Grid, SlabExtent
from napari_doublemodel.scan.scan_geometry import MARGIN_SLICES, span_of
from napari_doublemodel.scan.zoom import coarse_factor
from napari_doublemodel.solve.averaging import Averaging, averaging_at_step, step_for_move_deg

FADE_COARSE_PX = 2
"""The outside fades to zero over this many coarse pixels, within the zoom's margin."""
# Beyond that fade, the margin has this many fine pixels. The errors of the coarse image collect there.
_CLEAR_PX = 8
# Views are averaged until one step moves the zoom's edge by this many pixels.
_MOVE_PX = 2.0
# With up to this many columns, the cutouts of all the views are quick enough.
_LARGE_COLUMNS = 1000
# No point counts as nearer to the source than this share of the axis's distance.
_LEAST_DEPTH = 0.1
_SIDES = np.array([[-1], [1]])


class Cutouts(NamedTuple):
    """Where each view's cutout lies on the detector. A position need not be a whole number."""

    first_columns: F64
    n_columns: int
    row_shifts: F64
    """From the rows of the zoom's `SlabExtent` to the view's own."""


@dataclass(frozen=True, eq=False)
class Zoom:
    """One zoom into one scan. Heights are counted as in `SlabExtent`."""

    geometry: Geometry
    whole: Grid
    """One slice of the whole object in the zoom's pixels."""
    shown: Grid
    in_3d: bool
    may_average: bool

    @cached_property
    def factor(self) -> int:
        """The width of a coarse pixel, in fine ones."""
        return coarse_factor(self.geometry, self.whole, in_3d=self.in_3d)

    @cached_property
    def grid(self) -> Grid:
        """One slice, with its margin."""
        margin = FADE_COARSE_PX * self.factor + _CLEAR_PX
        return replace(self.shown, size=self.shown.size + 2 * margin, margin=margin, is_zoom=True)

    @property
    def note(self) -> str:
        """What is done, for the user."""
        pixels = "the same pixels" if self.factor == 1 else f"pixels that are {self.factor} times as wide"
        return f"The grid shows a part of the object. The rest is reconstructed with {pixels}, and subtracted."

    @property
    def _radius_mm(self) -> float:
        """Of the circle that holds the grid, however that is turned."""
        return self.grid.size * self.grid.pixel_mm / math.sqrt(2)

    def _seen_from(self, angles_deg: Array) -> tuple[F64, F64]:
        """The grid's middle in each view: its distance across the beam in mm, and its depth, which is 1 at the axis."""
        middle_mm = grid_middle(self.geometry, self.grid) * self.grid.pixel_mm * np.exp(-1j * np.deg2rad(angles_deg))
        return middle_mm.real, 1 + middle_mm.imag / (self.geometry.source_origin_mm or math.inf)

    def _depth_range(self, angles_deg: Array) -> F64:
        """[2, view]: the depths of the grid's nearest and farthest points."""
        half_depth = self._radius_mm / (self.geometry.source_origin_mm or math.inf)
        return np.asarray(np.maximum(self._seen_from(angles_deg)[1] + _SIDES * half_depth, _LEAST_DEPTH))

    def _shadow(self, angles_deg: Array) -> F64:
        """[2, view]: the detector columns on which the grid's shadow begins and ends."""
        across_mm, depth = self._seen_from(angles_deg)
        ends_mm = across_mm + _SIDES * self._radius_mm
        if source_mm := self.geometry.source_origin_mm:
            distance_mm = np.hypot(across_mm, depth * source_mm)
            half_rad = np.arcsin(np.minimum(self._radius_mm / distance_mm, 1))
            ends_rad = np.arctan2(across_mm, depth * source_mm) + _SIDES * half_rad
            ends_mm = source_mm * np.tan(np.clip(ends_rad, -1.5, 1.5))
        return np.asarray(axis_column(self.geometry) + ends_mm / column_mm(self.geometry))

    @cached_property
    def _shadow_columns(self) -> int:
        return math.ceil(float(np.ptp(self._shadow(np.array(self.geometry.angles_deg)), axis=0).max())) + 2

    @cached_property
    def averaging(self) -> Averaging:
        """Cutouts that follow the zoom smoothly change slowly from view to view, so a small zoom needs few views.

        They must be interpolated, which changes sharp detail a little. So it is done only in large scans.
        """
        shadow = self._shadow(np.array(self.geometry.angles_deg))
        n_columns = self.geometry.shape[1]
        # Beyond the detector a cutout reads zero, which is right only if the object ends there.
        reads_false_air = overflows_detector(self.geometry) and (shadow.min() < 0 or shadow.max() > n_columns - 1)
        is_large = n_columns > _LARGE_COLUMNS
        if not (self.may_average and is_large) or reads_false_air or self._shadow_columns > n_columns:
            return Averaging(self.geometry)
        return averaging_at_step(self.geometry, step_for_move_deg(self.geometry, self.shown.size / 2, _MOVE_PX))

    @property
    def is_smooth(self) -> bool:
        """Whether the cutouts follow the zoom smoothly. Otherwise they hold whole detector pixels, as measured."""
        return self.averaging.step_deg is not None

    @property
    def is_centred(self) -> bool:
        """Smooth cutouts of a parallel beam are the views of an object with the zoom on its axis, which are quicker."""
        return self.is_smooth and self.geometry.beam == "parallel"

    def _rows_seeing(self, whole: SlabExtent, angles_deg: Array) -> F64:
        """[2, view]: the first and the last row whose rays meet the core or its margin."""
        depths = self._depth_range(angles_deg) if whole.is_cone else np.ones((2, len(angles_deg)))
        heights = np.array([whole.core[0] - MARGIN_SLICES, whole.core[-1] + MARGIN_SLICES]) - whole.source_height
        rows = whole.source_height + heights[:, None, None] / depths
        return np.array([rows.min(axis=(0, 1)), rows.max(axis=(0, 1))])

    def _cutout_rows(self, whole: SlabExtent) -> range:
        """As many rows as any view needs, placed around the core."""
        needed = np.ptp(self._rows_seeing(whole, np.array(self.geometry.angles_deg)), axis=0).max()
        n_rows = min(max(math.ceil(needed - 1e-6) + 1, len(whole.core)), len(whole.rows))
        first = whole.core.start - (n_rows - len(whole.core)) // 2
        return range(first, first + n_rows)

    def cutouts(self, whole: Grid, geometry: Geometry) -> Cutouts:
        """For the views of the scan's geometry or of the averaged one. `whole` is a slice or a slab."""
        angles_deg = np.array(geometry.angles_deg)
        n_columns = min(self._shadow_columns, self.geometry.shape[1])
        first_columns = self._shadow(angles_deg).mean(axis=0) - (n_columns - 1) / 2
        if not self.is_smooth:
            first_columns = np.clip(np.rint(first_columns), 0, self.geometry.shape[1] - n_columns)

        extent = whole.along_axis
        rows = self._cutout_rows(extent)
        first_rows = self._rows_seeing(extent, angles_deg).mean(axis=0) - (len(rows) - 1) / 2
        first_rows = np.clip(first_rows, extent.rows.start, extent.rows.stop - len(rows))
        if not (self.is_smooth and extent.is_cone):
            first_rows = np.rint(first_rows)
        return Cutouts(first_columns, n_columns, first_rows - rows.start)

    def cutout_geometry(self, whole: Grid) -> Geometry:
        """The rays that the zoom is solved on."""
        first_columns, n_columns, row_shifts = self.cutouts(whole, self.averaging.geometry)
        plain = replace(
            unbinned(self.averaging.geometry), n_bins=n_columns, offset_px=0.0, field_px=None, object_px=None
        )
        if self.is_centred and not row_shifts.any():
            return plain
        shifts_mm = (first_columns + (n_columns - 1) / 2 - axis_column(self.geometry)) * column_mm(self.geometry)
        if self.is_centred:
            shifts_mm = np.zeros_like(shifts_mm)
        return CutoutGeometry(**vars(plain), shifts_mm=tuple(shifts_mm), row_shifts=tuple(row_shifts))

    def solved_grid(self, whole: Grid) -> Grid:
        """The grid that goes with `cutout_geometry`."""
        grid = replace(self.grid, center_mm=(0.0, 0.0)) if self.is_centred else self.grid
        extent = whole.along_axis
        rows = self._cutout_rows(extent)
        geometry = self.averaging.geometry
        end_rows = np.array([[rows[0]], [rows[-1]]]) + self.cutouts(whole, geometry).row_shifts
        depths = self._depth_range(np.array(geometry.angles_deg)) if extent.is_cone else 1.0
        heights = extent.source_height + (end_rows[:, None] - extent.source_height) * depths
        slices = span_of([min(heights.min(), extent.core[0]), max(heights.max(), extent.core[-1])])
        return whole.of_same_kind(grid, replace(extent, rows=rows, slices=slices, radius=math.inf))
