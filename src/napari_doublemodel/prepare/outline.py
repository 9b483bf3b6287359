"""What every preparation starts with: which views are used, and how they are binned."""

from dataclasses import dataclass, replace

import numpy as np

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.prepare.angles import evenly, in_order
from napari_doublemodel.prepare.layout import Layout
from napari_doublemodel.scan.geometry import Geometry, Grid, column_mm, make_grid, some_views
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import Report, Sliceable


@dataclass(frozen=True, eq=False)
class Outline:
    layout: Layout
    order: Array
    """The file's distinct views, by angle."""
    kept: Array
    """Which of those are reconstructed from."""
    binning: int
    size: int | None
    pixel_mm: float | None
    """These two describe the grid that was asked for."""

    @property
    def geometry(self) -> Geometry:
        """Of all the ordered views, unbinned."""
        return some_views(self.layout.geometry, self.order)

    def grid(self, geometry: Geometry) -> Grid:
        return make_grid(replace(geometry, binning=self.binning), self.size, self.pixel_mm)

    def conclude(self, geometry: Geometry, report: Report) -> Geometry:
        """That geometry, once corrected, as the reconstruction sees it."""
        kept, every = self.kept.size, self.order.size
        report.did("views", kept, f"{kept} of {every} views were kept." if kept < every else "")
        report.did("binning", self.binning, f"The detector was binned by {self.binning}." if self.binning > 1 else "")
        return replace(some_views(geometry, self.kept), binning=self.binning)


def automatic_binning(geometry: Geometry, options: ScanOptions, size: int | None, pixel_mm: float | None) -> int:
    finer = make_grid(geometry, size, pixel_mm).pixel_mm / column_mm(geometry) + 1e-9
    # One slice can afford a detector somewhat finer than its grid.
    worthwhile = finer >= (2 if options.mode == "3d" else 3)
    return min(int(finer), max(1, geometry.n_bins // 16)) if worthwhile else 1


def outline_of(
    layout: Layout, options: ScanOptions, size: int | None, pixel_mm: float | None, report: Report
) -> Outline:
    """`size` and `pixel_mm` describe the grid, which automatic binning matches."""
    geometry = layout.geometry
    order = in_order(np.array(geometry.angles_deg))
    if order.size < geometry.shape[0]:
        report.notes.append("The last view repeats the first, and was dropped.")
    kept = evenly(order.size, options.views)
    binning = options.binning or automatic_binning(geometry, options, size, pixel_mm)
    return Outline(layout, order, kept, replace(geometry, binning=binning).binning, size, pixel_mm)


def mean_frame(frames: Sliceable | None, rows: slice, shape: tuple[int, ...]) -> F32 | None:
    if frames is None:
        return None
    mean = np.asarray(frames[:, rows, :], np.float32).mean(axis=0)
    if mean.shape != shape:
        raise InputError(
            f"The flats or darks have shape {frames.shape}, which does not match the views. "
            "Check the axis order, or turn the correction off (--no-flat-field)."
        )
    return np.asarray(mean)
