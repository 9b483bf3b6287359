"""From what a reader found to a scan that is ready to reconstruct."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.prepare import report
from napari_doublemodel.prepare.decide import decide
from napari_doublemodel.prepare.layout import Layout, lay_out, with_found
from napari_doublemodel.prepare.preparation import Preparation, needs_whole_views
from napari_doublemodel.prepare.readings.source import with_mean_references
from napari_doublemodel.prepare.readings.survey import Survey, survey
from napari_doublemodel.scan.geometry import Grid, make_grid, solved_grid
from napari_doublemodel.scan.options import ScanOptions, options_record
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.scan.scan import Scan, Slab

# The twins' slab reaches this many slices to each side. Near the central plane it then fills one vector.
HALF_CORE = 3


def _checked_row(layout: Layout, options: ScanOptions) -> int:
    row = layout.nearest_central_row if options.row is None else options.row
    if row >= layout.n_rows:
        raise InputError(
            f"There is no row {row}: this scan has rows 0 to {layout.n_rows - 1}. Choose one of them (--row)."
        )
    return row


def row_in_object(layout: Layout, options: ScanOptions, seen: Survey | None) -> int:
    """The row asked for, or else the central one, unless that shows only air."""
    row = _checked_row(layout, options)
    return row if seen is None or row in seen.occupied else seen.reference


def _row_warnings(layout: Layout, row: int, seen: Survey | None, options: ScanOptions) -> Iterator[str]:
    if seen is not None and row not in seen.occupied:
        yield (
            f"Row {row} shows little but air, so an alpha chosen there says nothing about the object. "
            f"Choose it on row {seen.reference} (--row)."
        )
    if options.mode != "3d" and layout.geometry.beam == "fan" and abs(row - layout.central_row) > 1:
        yield (
            f"{'Row' if layout.cone else 'If this is a cone-beam scan, row'} {row} is off the central plane (row "
            f"{layout.central_row:g}) by a cone angle of {layout.cone_angle_deg(row):.2f}°. It is reconstructed "
            "as a flat fan, which blurs what changes with height. For the true slice, reconstruct in 3D (--mode 3d)."
        )


def twin_grid(ready: Preparation, grid: Grid, row: int) -> tuple[Grid, int]:
    """The thin slab on which alpha is chosen, and its slice at the height of `row`."""
    shown = ready.stack.slice_at(row)
    core = range(max(0, shown - HALF_CORE), min(ready.stack.n_slices, shown + HALF_CORE + 1))
    return replace(grid, heights=ready.stack.heights(core, ready.geometry, grid)), shown


def prepare(raw: RawScan, options: ScanOptions, size: int | None = None, pixel_mm: float | None = None) -> Job[Scan]:
    """`size` and `pixel_mm` describe the grid, which binning matches."""
    if raw.ready is not None and options.replace(support=None) == ScanOptions():
        return raw.ready if raw.support is None else replace(raw.ready, support=raw.support)
    typed = options
    (raw, options) = with_found(raw, options)
    layout = yield from with_mean_references(lay_out(raw, options))
    slab = None
    seen = None
    if layout.n_rows < 2 and (options.mode == "3d" or options.tilt_deg):
        raise InputError(
            "This scan is a single sinogram, and 3D or a tilt needs a stack. Open the projections, "
            "or reconstruct the slice as it is (--mode slices --tilt 0)."
        )
    if needs_whole_views(options):
        seen = yield from survey(layout, range(layout.n_rows))
    # A volume is decided on the same row, so that it gets the same corrections.
    basis = row_in_object(layout, options, seen)
    row = basis if options.row is None else options.row
    ready, sinogram = yield from decide(layout, basis, seen, options, (size, pixel_mm))
    if options.mode == "3d":
        grid, shown = twin_grid(ready, solved_grid(ready.geometry, make_grid(ready.geometry, size, pixel_mm)), row)
        assert grid.heights is not None
        slab = Slab((yield from ready.read(grid.heights.rows)), grid, shown, partial(prepare, raw, typed))
        sinogram = slab.sinogram
    elif basis != row:
        sinogram = (yield from ready.read(range(row, row + 1)))[..., 0]
    return Scan(
        sinogram,
        ready.geometry,
        raw.name,
        (
            *layout.notes,
            *[f"Row {row} of 0 to {layout.n_rows - 1} was read."] * (layout.n_rows > 1),
            *report.notes(ready),
        ),
        (*layout.warnings, *_row_warnings(layout, row, seen, options), *report.warnings(ready)),
        {
            "path": raw.path and str(raw.path),
            "options": options_record(typed),
            "preparation": report.record(ready) | {"row": row},
        },
        slab=slab,
        findings=ready.findings,
        support=raw.support,
        stripes=ready.stripes,
    )
