"""Preparing whole projections: for 3D, and for slices whose axis leans."""

import math
from dataclasses import dataclass, replace

import numpy as np

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.prepare import axis
from napari_doublemodel.prepare.angles import evenly
from napari_doublemodel.prepare.centre import band_axis
from napari_doublemodel.prepare.find_tilt import find_column, find_tilt
from napari_doublemodel.prepare.frame_air import FrameAir, find_air
from napari_doublemodel.prepare.frames import Bins, Frames
from napari_doublemodel.prepare.layout import Layout
from napari_doublemodel.prepare.normalise import kind_of_values, reference_of
from napari_doublemodel.prepare.outline import Outline, mean_frame
from napari_doublemodel.prepare.repair import dead_pixels, fill, remove_stripes
from napari_doublemodel.prepare.survey import Survey
from napari_doublemodel.prepare.tilt import Lean
from napari_doublemodel.scan.geometry import Geometry, Grid, magnification, some_views
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import Report
from napari_doublemodel.scan.stack import Stack

# The overview, from which the air and the axis are found: its most rows and columns, its fewest and most
# views, and the pixels that may be read for it.
_OVERVIEW_ROWS, _OVERVIEW_COLUMNS = 192, 320
_OVERVIEW_VIEWS = (48, 120)
_OVERVIEW_PIXELS = 3e8


@dataclass(frozen=True, eq=False)
class StackRecipe:
    """What was settled on an overview, so that any rows can be prepared without the others."""

    frames: Frames
    air: FrameAir | float
    lean: Lean
    options: ScanOptions
    views: Array
    """The file's views that are used, in order."""
    geometry: Geometry
    stack: Stack

    @property
    def layout(self) -> Layout:
        return self.frames.layout

    def _bins(self, rows: range) -> Bins:
        return Bins(rows, self.stack.rows_per_slice, self.geometry.binning)

    def rows_needed(self, rows: range) -> range:
        """What `finish` must be given to make these rows."""
        return self.lean.rows_needed(self._bins(rows), self.stack.n_slices, self.geometry.shape[1])

    def view(self, index: int, rows: range) -> F32:
        """Levelled line integrals, [row, column], with the axis still leaning."""
        bins, air = self._bins(rows), self.air
        if not isinstance(air, FrameAir):
            return self.frames.read(self.views[index], [bins])[0][0] - np.float32(air)
        (values, band), _ = self.frames.read(self.views[index], [bins, air.band])
        return values - air.level(band, bins)

    def finish(self, block: F32, held: range, rows: range) -> F32:
        """[view, column, row] from `block`, which is [row, view, column] for the rows `held`, and is overwritten."""
        for row, sinogram in zip(held, block, strict=True):
            if (bad := ~np.isfinite(sinogram)).any():
                if bad.mean() > 0.5 or not self.options.repair:
                    remedy = "Leave it out (--rows)" if self.options.repair else "Turn their repair on (--repair)"
                    raise InputError(
                        f"Around row {self.stack.row_of(row):.0f}, {bad.mean():.1%} of the values are NaN, "
                        f"infinite or have no logarithm. {remedy}."
                    )
                sinogram[:] = fill(sinogram, bad)
            if self.options.stripes:
                sinogram[:] = remove_stripes(sinogram)
        return np.ascontiguousarray(self.lean.upright(block.swapaxes(1, 2), held, self._bins(rows)).T)

    def read(self, rows: range) -> Job[F32]:
        """The finished rows, straight from the source."""
        held, (n_views, n_columns) = self.rows_needed(rows), self.geometry.shape
        block = np.empty((len(held), n_views, n_columns), np.float32)
        for index in range(n_views):
            yield Progress(f"Reading view {index + 1} of {n_views}", index / n_views)
            block[:, index] = self.view(index, held)
        return self.finish(block, held, rows)


def _frames(layout: Layout, seen: Survey, options: ScanOptions, report: Report) -> Frames:
    raw, reference = layout.raw, None
    kind = kind_of_values(seen.readings, raw, options, report)
    report.did("values", kind)
    if kind == "intensities":
        shape = layout.n_rows, layout.geometry.n_bins
        flat, dark = (mean_frame(frames, slice(None), shape) for frames in (raw.flats, raw.darks))
        reference = reference_of(flat, dark, raw.white_level, options, report)
        report.did("logarithm", True, "The logarithm was taken.")
    views = np.unique(np.arange(5) * layout.geometry.shape[0] // 5)
    dead = dead_pixels(layout.read(slice(view, view + 1), slice(None))[0] for view in views)
    return Frames(layout, reference, dead if dead.any() else None, options.repair)


def _overview(frames: Frames, views: Array, bins: Bins, report: Report) -> Job[F32]:
    overview = np.empty((len(views), len(bins.rows), frames.layout.geometry.n_bins // bins.width), np.float32)
    repaired = 0
    for index, view in enumerate(views):
        yield Progress("Looking at the projections", index / len(views))
        (overview[index],), count = frames.read(view, [bins])
        repaired += count
    report.did("repaired_pixels", repaired)
    if repaired:
        report.warnings.append(
            f"Dead, zero or non-finite pixels were repaired from their neighbours: {repaired} in {len(views)} views."
        )
    lines = overview.reshape(-1, overview.shape[2])
    return fill(lines, ~np.isfinite(lines)).reshape(overview.shape)


def _level(overview: F32, bins: Bins, frames: Frames, options: ScanOptions, report: Report) -> FrameAir | float:
    """What air reads; it is taken off the overview."""
    levelled = frames.reference is None or frames.reference.beam is not None
    report.did("air_level", not levelled if options.air is None else options.air)
    if report.steps["air_level"]:
        report.notes.append("Each view's air level comes from a part of the detector that the object never shades.")
        air = find_air(overview, bins)
        for view in overview:
            view -= air.level(view[air.band.rows.start : air.band.rows.stop], bins)
        return air
    if levelled:
        return 0.0
    report.notes.append("The brightest 1 % of the scan is taken as air, the same for all views.")
    overview -= (level := float(np.percentile(overview, 1)))
    return level


def _axis(
    overview: F32, bins: Bins, geometry: Geometry, layout: Layout, seen: Survey, options: ScanOptions, report: Report
) -> tuple[bool, Lean]:
    """Whether the rotation is reversed, and where the axis lies."""
    raw, middle = layout.raw, (geometry.n_bins - 1) / 2
    rows = np.minimum((np.array([seen.reference, *seen.occupied]) + 0.5) // bins.height, len(bins.rows) - 1).astype(int)
    sinogram = overview[:, max(0, rows[0] - 1) : rows[0] + 2].mean(axis=1)
    reverse = axis.is_backward(sinogram, geometry, raw, options, report)
    geometry = axis.backward(geometry) if reverse else geometry
    typed_deg = options.tilt_deg if isinstance(options.tilt_deg, float) else None
    aspect = layout.row_pitch_mm / (geometry.pitch_mm or 1.0)
    lean = Lean(middle + geometry.offset_px, layout.central_row, typed_deg or 0.0, aspect)
    occupied, find_offset = np.unique(rows), axis.must_be_found(geometry, raw, options, report)
    if typed_deg is not None:
        report.did("tilt_deg", typed_deg, f"The views were turned upright by {typed_deg:g}°." if typed_deg else "")
    else:
        if find_offset:
            lean = replace(lean, column=middle + band_axis(sinogram, geometry).offset_px)
        found = find_tilt(overview, bins, occupied, geometry, lean)
        lean = replace(lean, tilt_deg=found or 0.0)
        note = "The data do not show whether the axis leans, so it is taken as upright (--tilt)."
        if found is not None:
            how = f"lean by {found:+.2f}°, and the views were turned" if found else "stand"
            note = f"The axis was found to {how} upright."
        report.did("tilt_deg", lean.tilt_deg, note)
    if find_offset:
        # Turning about a column that is not quite the axis leaves the axis upright, and nearly where it was.
        lean = replace(
            lean, column=middle + axis.tell(find_column(overview, bins, occupied, geometry, lean), geometry, report)
        )
    return reverse, lean


def settle_stack(
    outline: Outline, seen: Survey, options: ScanOptions, grid: Grid | None, report: Report
) -> Job[StackRecipe]:
    """With a grid, rows are binned to its voxels' height; without, they stay as they are."""
    layout, geometry = outline.layout, outline.geometry
    row_mm = layout.row_pitch_mm / magnification(geometry)
    stack = Stack(layout.n_rows, row_mm, layout.central_row, grid.pixel_mm if grid else row_mm, layout.cone)
    frames = _frames(layout, seen, options, report)
    height = max(1, math.ceil(layout.n_rows / _OVERVIEW_ROWS))
    bins = Bins(range(layout.n_rows // height), height, math.ceil(geometry.n_bins / _OVERVIEW_COLUMNS))
    affordable = int(np.clip(_OVERVIEW_PIXELS // (layout.n_rows * geometry.n_bins), *_OVERVIEW_VIEWS))
    some = evenly(outline.order.size, min(outline.order.size, affordable))
    overview = yield from _overview(frames, outline.order[some], bins, report)
    yield Progress("Finding the rotation axis")
    air = _level(overview, bins, frames, options, report)
    reverse, lean = _axis(
        overview, bins, replace(some_views(geometry, some), binning=bins.width), layout, seen, options, report
    )
    report.did("stripes_removed", options.stripes, "Stripes were removed." if options.stripes else "")
    geometry = replace(
        axis.backward(geometry) if reverse else geometry, offset_px=round(lean.column - (geometry.n_bins - 1) / 2, 6)
    )
    geometry = outline.conclude(geometry, report)
    if grid is not None:
        report.did("central_row", layout.central_row)
        if layout.cone:
            report.notes.append(f"The source is level with row {layout.central_row:g}.")
        if stack.rows_per_slice != 1:
            report.notes.append(f"Rows were binned by {stack.rows_per_slice:.3g}, to make the voxels cubic.")
    return StackRecipe(frames, air, lean, options, outline.order[outline.kept], geometry, stack)
