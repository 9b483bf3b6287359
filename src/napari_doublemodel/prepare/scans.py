"""From what a reader found to a scan that is ready to reconstruct."""

from dataclasses import replace
from functools import partial

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.prepare.layout import Layout, lay_out
from napari_doublemodel.prepare.outline import outline_of
from napari_doublemodel.prepare.recipe import settle
from napari_doublemodel.prepare.stack_recipe import StackRecipe, settle_stack
from napari_doublemodel.prepare.survey import Survey, survey, with_mean_references
from napari_doublemodel.scan.geometry import Geometry, Grid, make_grid
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan, Report
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.scan.stack import Slab

# The twins' slab reaches this many slices to each side. Near the central plane it then fills one vector.
_HALF_CORE = 3


def needs_whole_views(options: ScanOptions) -> bool:
    return options.mode == "3d" or bool(options.tilt_deg)


def _checked_row(layout: Layout, options: ScanOptions) -> int:
    row = min(max(int(layout.central_row), 0), layout.n_rows - 1) if options.row is None else options.row
    if row >= layout.n_rows:
        raise InputError(
            f"There is no row {row}: this scan has rows 0 to {layout.n_rows - 1}. Choose one of them (--row)."
        )
    return row


def row_in_object(layout: Layout, options: ScanOptions, seen: Survey) -> int:
    """The row asked for, or else the central one, unless that shows only air."""
    row = _checked_row(layout, options)
    return row if row in seen.occupied else seen.reference


def _tell_row(layout: Layout, row: int, report: Report) -> None:
    report.did("row", row, f"Row {row} of 0 to {layout.n_rows - 1} was read." if layout.n_rows > 1 else "")


def _warn_of_cone(layout: Layout, row: int, report: Report) -> None:
    if layout.geometry.beam == "fan" and abs(row - layout.central_row) > 1:
        report.warnings.append(
            f"{'Row' if layout.cone else 'If this is a cone-beam scan, row'} {row} is off the central plane (row "
            f"{layout.central_row:g}) by a cone angle of {layout.cone_angle_deg(row):.2f}°. It is reconstructed "
            "as a flat fan, which blurs what changes with height. For the true slice, reconstruct in 3D (--mode 3d)."
        )


def stack_recipe(
    layout: Layout, seen: Survey, options: ScanOptions, size: int | None, pixel_mm: float | None, report: Report
) -> Job[tuple[StackRecipe, Grid]]:
    outline = outline_of(layout, options, size, pixel_mm, report)
    grid = make_grid(replace(outline.geometry, binning=outline.binning), size, pixel_mm)
    return (yield from settle_stack(outline, seen, options, grid if options.mode == "3d" else None, report)), grid


def twin_grid(recipe: StackRecipe, grid: Grid, row: int) -> tuple[Grid, int]:
    """The thin slab on which alpha is chosen, and its slice at the height of `row`."""
    shown = recipe.stack.slice_at(row)
    core = range(max(0, shown - _HALF_CORE), min(recipe.stack.n_slices, shown + _HALF_CORE + 1))
    return replace(grid, heights=recipe.stack.heights(core, recipe.geometry, grid)), shown


def _from_views(
    raw: RawScan, options: ScanOptions, size: int | None, pixel_mm: float | None, report: Report
) -> Job[tuple[F32, Geometry, Slab | None]]:
    layout = lay_out((yield from with_mean_references(raw)), options, report)
    if layout.n_rows < 2:
        raise InputError(
            "This scan is a single sinogram, and 3D or a tilt needs a stack. Open the projections, "
            "or reconstruct the slice as it is (--mode slices --tilt 0)."
        )
    seen = yield from survey(layout, range(layout.n_rows))
    row = row_in_object(layout, options, seen) if options.row is None else _checked_row(layout, options)
    _tell_row(layout, row, report)
    if row not in seen.occupied:
        report.warnings.append(
            f"Row {row} shows little but air, so an alpha chosen there says nothing about the object. "
            f"Choose it on row {seen.reference} (--row)."
        )
    recipe, grid = yield from stack_recipe(layout, seen, options, size, pixel_mm, report)
    if options.mode != "3d":
        _warn_of_cone(layout, row, report)
        return (yield from recipe.read(range(row, row + 1)))[..., 0], recipe.geometry, None
    grid, shown = twin_grid(recipe, grid, row)
    assert grid.heights is not None
    slab = Slab((yield from recipe.read(grid.heights.rows)), grid, shown, partial(prepare, raw, options))
    return slab.sinogram, recipe.geometry, slab


def prepare(raw: RawScan, options: ScanOptions, size: int | None = None, pixel_mm: float | None = None) -> Job[Scan]:
    """`size` and `pixel_mm` describe the grid, which binning matches."""
    if raw.ready is not None and options == ScanOptions():
        return raw.ready
    report, slab = Report(list(raw.notes), list(raw.warnings)), None
    if needs_whole_views(options):
        sinogram, geometry, slab = yield from _from_views(raw, options, size, pixel_mm, report)
    else:
        layout = lay_out(raw, options, report)
        row = _checked_row(layout, options)
        _tell_row(layout, row, report)
        _warn_of_cone(layout, row, report)
        recipe, sinogram = yield from settle(outline_of(layout, options, size, pixel_mm, report), row, options, report)
        geometry = recipe.geometry
    origin = {"path": raw.path and str(raw.path), "options": options.model_dump(), "preparation": report.steps}
    return Scan(sinogram, geometry, raw.name, tuple(report.notes), tuple(report.warnings), origin, slab)
