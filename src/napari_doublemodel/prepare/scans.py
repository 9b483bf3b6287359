"""From what a reader found to a scan that is ready to reconstruct."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.prepare.checks import Subject, examine
from napari_doublemodel.prepare.checks.views import Glimpse, wrong_tilt
from napari_doublemodel.prepare.layout import Layout, lay_out
from napari_doublemodel.prepare.outline import Outline, outline_of
from napari_doublemodel.prepare.recipe import Recipe, settle
from napari_doublemodel.prepare.stack_recipe import StackRecipe, settle_stack
from napari_doublemodel.prepare.survey import Survey, survey, with_mean_references
from napari_doublemodel.scan.geometry import Geometry, Grid, make_grid, solved_grid
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan, Report
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.scan.stack import Slab

# The twins' slab reaches this many slices to each side. Near the central plane it then fills one vector.
HALF_CORE = 3


@dataclass(frozen=True, eq=False)
class Settled:
    recipe: Recipe | StackRecipe
    sinogram: F32
    """The row on which it was settled."""


def needs_whole_views(options: ScanOptions) -> bool:
    return options.mode == "3d" or bool(options.tilt_deg)


def _checked_row(layout: Layout, options: ScanOptions) -> int:
    row = layout.nearest_central_row if options.row is None else options.row
    if row >= layout.n_rows:
        raise InputError(
            f"There is no row {row}: this scan has rows 0 to {layout.n_rows - 1}. Choose one of them (--row)."
        )
    return row


def row_in_object(layout: Layout, options: ScanOptions, seen: Survey) -> int:
    """The row asked for, or else the central one, unless that shows only air."""
    row = _checked_row(layout, options)
    return row if row in seen.occupied else seen.reference


def _warn_of_cone(layout: Layout, row: int, report: Report) -> None:
    if layout.geometry.beam == "fan" and abs(row - layout.central_row) > 1:
        report.warnings.append(
            f"{'Row' if layout.cone else 'If this is a cone-beam scan, row'} {row} is off the central plane (row "
            f"{layout.central_row:g}) by a cone angle of {layout.cone_angle_deg(row):.2f}°. It is reconstructed "
            "as a flat fan, which blurs what changes with height. For the true slice, reconstruct in 3D (--mode 3d)."
        )


def _subject(
    outline: Outline, views: Array, sinogram: F32, geometry: Geometry, row: int, options: ScanOptions, report: Report
) -> Subject:
    layout, steps = outline.layout, outline.layout.steps_deg
    places = np.arange(layout.geometry.shape[0]) if layout.raw.places is None else layout.raw.places
    return Subject(
        sinogram,
        geometry,
        options.replace(reverse=report.steps["reversed"]),
        axis_found=report.steps["axis"] == "found",
        level=layout.is_level(row),
        places=places[views] if steps and places.size == layout.geometry.shape[0] else None,
        steps_deg=steps,
    )


def settle_scan(
    layout: Layout,
    seen: Survey | None,
    row: int,
    options: ScanOptions,
    size: int | None,
    pixel_mm: float | None,
    report: Report,
) -> Job[Settled]:
    """Settle how every row is to be prepared, and check the scan. Whole views need `seen`."""
    outline = outline_of(layout, options, size, pixel_mm, report)
    glimpse = Glimpse(outline)
    yield from glimpse.take()
    flat_axis = glimpse.flat_axis(options)
    recipe: Recipe | StackRecipe
    try:
        if seen is not None and needs_whole_views(options):
            recipe, sinogram, found_deg = yield from settle_stack(outline, seen, row, options, report)
            subject = _subject(outline, recipe.views, sinogram, recipe.geometry, row, options, report)
            leaning = wrong_tilt(found_deg, recipe.lean.tilt_deg, layout.n_rows, recipe.geometry)
        else:
            recipe, whole, geometry = yield from settle(outline, row, options, report)
            subject, sinogram = (
                _subject(outline, outline.order, whole, geometry, row, options, report),
                recipe.reduce(whole),
            )
            leaning = None if flat_axis else glimpse.leaning_axis(geometry, intensities=recipe.kind == "intensities")
    except InputError as error:
        if flat_axis is None:
            raise
        raise InputError(f"{flat_axis.message} Say so ({' '.join(flat_axis.remedy)}). As it is: {error}") from None
    yield Progress("Checking the scan")
    if flat_axis:
        report.findings[:] = [flat_axis]  # all else was judged across the wrong direction
    else:
        unmended = any(finding.remedy for finding in report.findings)
        report.findings += [each for each in examine(subject, leaning) if not (unmended and each.code == "unexplained")]
    return Settled(recipe, sinogram)


def twin_grid(recipe: StackRecipe, grid: Grid, row: int) -> tuple[Grid, int]:
    """The thin slab on which alpha is chosen, and its slice at the height of `row`."""
    shown = recipe.stack.slice_at(row)
    core = range(max(0, shown - HALF_CORE), min(recipe.stack.n_slices, shown + HALF_CORE + 1))
    return replace(grid, heights=recipe.stack.heights(core, recipe.geometry, grid)), shown


def _surveyed(raw: RawScan, options: ScanOptions, report: Report) -> Job[tuple[Layout, Survey, int]]:
    layout = lay_out((yield from with_mean_references(raw)), options, report)
    if layout.n_rows < 2:
        raise InputError(
            "This scan is a single sinogram, and 3D or a tilt needs a stack. Open the projections, "
            "or reconstruct the slice as it is (--mode slices --tilt 0)."
        )
    seen = yield from survey(layout, range(layout.n_rows))
    row = row_in_object(layout, options, seen) if options.row is None else _checked_row(layout, options)
    if row not in seen.occupied:
        report.warnings.append(
            f"Row {row} shows little but air, so an alpha chosen there says nothing about the object. "
            f"Choose it on row {seen.reference} (--row)."
        )
    return layout, seen, row


def prepare(raw: RawScan, options: ScanOptions, size: int | None = None, pixel_mm: float | None = None) -> Job[Scan]:
    """`size` and `pixel_mm` describe the grid, which binning matches."""
    if raw.ready is not None and options.replace(support=None) == ScanOptions():
        return raw.ready if raw.support is None else replace(raw.ready, support=raw.support)
    report, slab, seen = Report(list(raw.notes), list(raw.warnings)), None, None
    if needs_whole_views(options):
        layout, seen, row = yield from _surveyed(raw, options, report)
    else:
        layout = lay_out(raw, options, report)
        row = _checked_row(layout, options)
    report.did("row", row, f"Row {row} of 0 to {layout.n_rows - 1} was read." if layout.n_rows > 1 else "")
    if options.mode != "3d":
        report.did("cone", layout.cone)
        _warn_of_cone(layout, row, report)
    # The volume is settled on the same row, so that it gets the same corrections.
    basis = row if seen is None else row_in_object(layout, options, seen)
    settled = yield from settle_scan(layout, seen, basis, options, size, pixel_mm, report)
    recipe, sinogram = settled.recipe, settled.sinogram
    if isinstance(recipe, StackRecipe) and options.mode == "3d":
        grid, shown = twin_grid(recipe, solved_grid(recipe.geometry, make_grid(recipe.geometry, size, pixel_mm)), row)
        assert grid.heights is not None
        slab = Slab((yield from recipe.read(grid.heights.rows)), grid, shown, partial(prepare, raw, options))
        sinogram = slab.sinogram
    elif isinstance(recipe, StackRecipe) and basis != row:
        sinogram = (yield from recipe.read(range(row, row + 1)))[..., 0]
    return Scan(
        sinogram,
        recipe.geometry,
        raw.name,
        tuple(report.notes),
        report.all_warnings(),
        {"path": raw.path and str(raw.path), "options": options.model_dump(), "preparation": report.steps},
        slab=slab,
        findings=tuple(report.findings),
        support=raw.support,
        stripes=recipe.mending.stripes,
    )
