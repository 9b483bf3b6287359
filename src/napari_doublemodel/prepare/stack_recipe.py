"""Preparing whole projections: for 3D, and for slices whose axis leans."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.prepare import axis
from napari_doublemodel.prepare.air import air_levels, covered_sides, margin_of, off_zero, unseen_level
from napari_doublemodel.prepare.angles import at_most
from napari_doublemodel.prepare.centre import band_axis
from napari_doublemodel.prepare.field import with_field
from napari_doublemodel.prepare.find_tilt import find_column, find_tilt
from napari_doublemodel.prepare.frame_air import FrameAir, find_air
from napari_doublemodel.prepare.frames import Bins, Frames
from napari_doublemodel.prepare.jitter import jumps, shifted
from napari_doublemodel.prepare.layout import Layout
from napari_doublemodel.prepare.measures import noise_sigma
from napari_doublemodel.prepare.mending import Mending, settle_mending
from napari_doublemodel.prepare.normalise import (
    kind_of_values,
    reference_of,
    signed_dark,
    tell_air_off_zero,
    without_zingers,
)
from napari_doublemodel.prepare.outline import Outline, mean_frame
from napari_doublemodel.prepare.repair import dead_pixels, fill
from napari_doublemodel.prepare.survey import Survey
from napari_doublemodel.prepare.tilt import Lean
from napari_doublemodel.prepare.zingers import find_zingers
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
    mending: Mending = field(default_factory=Mending)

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

    def finish(self, block: F32, held: range, rows: range, report: Report | None = None) -> F32:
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
            told = report if report is not None and row == rows[0] else Report()
            aside = math.tan(math.radians(self.lean.tilt_deg)) * self.lean.down(self._bins(range(row, row + 1))).item()
            sinogram[:] = self.mending.apply(
                without_zingers(sinogram, self.options, told), aside / self.geometry.binning
            )
        return np.ascontiguousarray(self.lean.upright(block.swapaxes(1, 2), held, self._bins(rows)).T)

    def read(self, rows: range, report: Report | None = None) -> Job[F32]:
        """The finished rows, straight from the source."""
        held, (n_views, n_columns) = self.rows_needed(rows), self.geometry.shape
        block = np.empty((len(held), n_views, n_columns), np.float32)
        for index in range(n_views):
            yield Progress(f"Reading view {index + 1} of {n_views}", index / n_views)
            block[:, index] = self.view(index, held)
        return self.finish(block, held, rows, report)


def _frames(layout: Layout, seen: Survey, options: ScanOptions, report: Report) -> Frames:
    raw, reference = layout.raw, None
    kind = kind_of_values(seen.readings, raw, options, report)
    report.did("values", kind)
    if kind == "intensities":
        shape = layout.n_rows, layout.geometry.n_bins
        flat, dark = (mean_frame(frames, slice(None), shape) for frames in (raw.flats, raw.darks))
        reference = reference_of(flat, signed_dark(seen.readings, dark, report), raw.white_level, options, report)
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
    overview = fill(lines, ~np.isfinite(lines)).reshape(overview.shape)
    noise = noise_sigma(overview[:, len(bins.rows) // 2])
    for sinogram in overview.swapaxes(0, 1):
        if (zingers := find_zingers(sinogram, noise)).any():
            sinogram[:] = fill(sinogram, zingers)
    return overview


def _level(
    overview: F32, bins: Bins, row: int, frames: Frames, options: ScanOptions, report: Report
) -> FrameAir | float:
    """What air reads; it is taken off the overview, whose `row` is in the object."""
    levelled = frames.reference is None or frames.reference.beam is not None
    margin = margin_of(overview[0])
    edges = np.minimum(overview[..., :margin].mean(axis=(0, 2)), overview[..., -margin:].mean(axis=(0, 2)))
    clearest = int(np.argmin(edges))
    levels = air_levels(overview[:, max(0, clearest - 1) : clearest + 2].mean(axis=1))
    off = off_zero(levels, overview[:, row]) if levelled and not options.air and levels is not None else 0.0
    if off and levels is not None:
        tell_air_off_zero(levels, off, options, report)
    wanted = bool(off or not levelled) if options.air is None else options.air
    report.did("air_level", wanted and levels is not None)
    if report.steps["air_level"]:
        report.notes.append("Each view's air level comes from a part of the detector that the object never shades.")
        air = find_air(overview, bins)
        for view in overview:
            view -= air.level(view[air.band.rows.start : air.band.rows.stop], bins)
        return air
    if levelled:
        return 0.0
    if wanted:
        report.notes.append("No ray misses the object and there are no flats, so the level of air is a guess.")
    else:
        report.notes.append("The brightest 1 % of the scan is taken as air, the same for all views.")
    overview -= (level := unseen_level(overview[:, row]) if wanted else float(np.percentile(overview, 1)))
    return level


def _axis(
    overview: F32, bins: Bins, rows: Array, geometry: Geometry, layout: Layout, options: ScanOptions, report: Report
) -> tuple[Lean, float | None]:
    """Where the axis is taken to lie, and the tilt that the data show. The first of `rows` is well filled."""
    raw, middle, occupied = layout.raw, (geometry.n_bins - 1) / 2, np.unique(rows)
    sinogram = overview[:, max(0, rows[0] - 1) : rows[0] + 2].mean(axis=1)
    if axis.is_backward(sinogram, geometry, raw, options, report):
        geometry = axis.backward(geometry)
    find_offset = axis.must_be_found(geometry, raw, options, report)
    offset_px = band_axis(sinogram, geometry).offset_px if find_offset else geometry.offset_px
    lean = Lean(middle + offset_px, layout.central_row, 0.0, layout.row_pitch_mm / (geometry.pitch_mm or 1.0))
    found_deg = find_tilt(overview, bins, occupied, geometry, lean)
    if isinstance(options.tilt_deg, float):
        tilt_deg, note = (
            options.tilt_deg,
            f"The views were turned upright by {options.tilt_deg:g}°." * bool(options.tilt_deg),
        )
    elif found_deg is None:
        tilt_deg, note = 0.0, "The data do not show whether the axis leans, so it is taken as upright (--tilt)."
    else:
        how = f"lean by {found_deg:+.2f}°, and the views were turned" if found_deg else "stand"
        tilt_deg, note = found_deg, f"The axis was found to {how} upright."
    report.did("tilt_deg", tilt_deg, note)
    lean = replace(lean, tilt_deg=tilt_deg)
    if find_offset:
        # Turning about a column that is not quite the axis leaves the axis upright, and nearly where it was.
        found = find_column(overview, bins, occupied, geometry, lean)
        lean = replace(lean, column=middle + axis.tell(found, geometry, report))
    return lean, found_deg


def _stack(layout: Layout, geometry: Geometry, grid: Grid | None, report: Report) -> Stack:
    """With a grid, rows are binned to its voxels' height; without, they stay as they are."""
    row_mm = layout.row_pitch_mm / magnification(geometry)
    stack = Stack(layout.n_rows, row_mm, layout.central_row, grid.pixel_mm if grid else row_mm, layout.cone)
    if grid is not None:
        report.did(
            "central_row", layout.central_row, f"The source is level with row {layout.central_row:g}." * layout.cone
        )
        if stack.rows_per_slice != 1:
            report.notes.append(f"Rows were binned by {stack.rows_per_slice:.3g}, to make the voxels cubic.")
    return stack


def settle_stack(
    outline: Outline, seen: Survey, row: int, options: ScanOptions, report: Report
) -> Job[tuple[StackRecipe, F32, float | None]]:
    """Returns the recipe, the finished sinogram at `row`, and the tilt that the data show."""
    layout, geometry = outline.layout, outline.geometry
    frames = _frames(layout, seen, options, report)
    height = max(1, math.ceil(layout.n_rows / _OVERVIEW_ROWS))
    bins = Bins(range(layout.n_rows // height), height, math.ceil(geometry.n_bins / _OVERVIEW_COLUMNS))
    affordable = int(np.clip(_OVERVIEW_PIXELS // (layout.n_rows * geometry.n_bins), *_OVERVIEW_VIEWS))
    some = at_most(outline.order.size, affordable)
    overview = yield from _overview(frames, outline.order[some], bins, report)
    yield Progress("Finding the rotation axis")
    rows = np.minimum(np.array([seen.reference, *seen.occupied]) // height, len(bins.rows) - 1)
    air = _level(overview, bins, rows[0], frames, options, report)
    coarse = replace(some_views(geometry, some), binning=bins.width)
    if options.align:
        shifts = np.repeat(jumps(overview[:, rows[0]], coarse)[0], len(bins.rows))
        overview = shifted(overview.reshape(shifts.size, -1), shifts).reshape(overview.shape)
    lean, found_deg = _axis(overview, bins, rows, coarse, layout, options, report)
    offset_px = round(lean.column - (geometry.n_bins - 1) / 2, 6)
    widths = with_field(
        overview[:, rows[0]], replace(coarse, offset_px=offset_px), covered_sides(overview[:, rows[0]]), report
    )
    geometry = axis.backward(geometry) if report.steps["reversed"] else geometry
    geometry = outline.conclude(
        replace(geometry, offset_px=offset_px, field_px=widths.field_px, object_px=widths.object_px), report
    )
    grid = outline.grid(geometry)
    stack = _stack(layout, geometry, grid if options.mode == "3d" else None, report)
    recipe = StackRecipe(frames, air, lean, options, outline.order[outline.kept], geometry, stack)
    index = stack.slice_at(row)
    sinogram = (yield from recipe.read(range(index, index + 1), report))[..., 0]
    central = None
    if options.align and not layout.is_level(row):
        index = stack.slice_at(layout.nearest_central_row)
        with suppress(InputError):  # a bad central row only cannot guide
            central = (yield from recipe.read(range(index, index + 1)))[..., 0]
    mending = settle_mending(sinogram, central, geometry, options, layout.raw.support, grid, report)
    return replace(recipe, mending=mending), mending.apply(sinogram), found_deg
