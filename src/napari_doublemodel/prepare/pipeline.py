"""From what a reader found to a `Scan` that is ready to reconstruct."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.prepare import report
from napari_doublemodel.prepare.decide import decide
from napari_doublemodel.scan.grid import Grid, GridRequest, SlabGrid, with_margin
from napari_doublemodel.scan.options import ScanOptions, needs_whole_views
from napari_doublemodel.scan.origin import Origin
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.scan.scan import Scan, Slab
from napari_doublemodel.scan.scan_geometry import ScanGeometry
from napari_doublemodel.scan.zoom import coarse_factor, is_zoom, whole_grid
from napari_doublemodel.source.layout import Layout, with_found
from napari_doublemodel.source.sample import Sample
from napari_doublemodel.source.survey import Survey


def deciding_row(layout: Layout, options: ScanOptions, survey: Survey | None) -> int:
    """The row that was asked for, or else the central one, unless that shows only air."""
    row = layout.geometry.nearest_central_row if options.row is None else options.row
    if row >= layout.n_rows:
        raise InputError(
            f"There is no row {row}: this scan has rows 0 to {layout.n_rows - 1}. Choose one of them (--row)."
        )
    return row if survey is None or row in survey.object_rows else survey.best_row


def _row_warnings(geometry: ScanGeometry, row: int, survey: Survey | None, options: ScanOptions) -> Iterator[str]:
    if survey is not None and row not in survey.object_rows:
        yield (
            f"Row {row} shows almost only air, so an alpha chosen there says nothing about the object. Choose "
            f"it on row {survey.best_row} (--row)."
        )
    if options.mode != "3d" and geometry.plane.beam == "fan" and abs(row - geometry.central_row) > 1:
        yield (
            f"{'Row' if geometry.cone else 'If this is a cone-beam scan, row'} {row} is off the central plane (row "
            f"{geometry.central_row:g}) by a cone angle of {geometry.cone_angle_deg(row):.2f}°. It is reconstructed "
            "as a flat fan, which blurs what changes with height. For the true slice, reconstruct in 3D (--mode 3d)."
        )


def _slab_grid(geometry: ScanGeometry, shown: Grid, row: int, support: Array | None) -> SlabGrid:
    """For a zoom it is that of the whole object, with the rows that the coarse grid needs too."""
    plane = geometry.plane
    if not is_zoom(plane, shown, support):
        return geometry.slab_grid(with_margin(plane, shown), geometry.twin_core(row))
    whole = whole_grid(plane, shown)
    return geometry.slab_grid(whole, geometry.twin_core(row), coarse_factor(plane, whole, in_3d=True))


def prepare(raw: RawScan, options: ScanOptions, request: GridRequest, sample: Sample | None = None) -> Job[Scan]:
    """One slice of a scan, or the slab around it, binned for the requested grid. A `sample` of it saves reading."""
    if raw.prepared is not None and options.replace(support=None) == ScanOptions():
        return raw.prepared if raw.support is None else replace(raw.prepared, support=raw.support)
    sample = sample or Sample()
    typed = options
    raw, options = with_found(raw, options)
    layout = yield from sample.lay_out(raw, options)
    if layout.n_rows < 2 and (options.mode == "3d" or options.tilt_deg):
        raise InputError(
            "This scan is a single sinogram, and 3D or a tilt needs a stack. Open the projections, "
            "or reconstruct the slice as it is (--mode slices --tilt 0)."
        )
    survey = (yield from sample.survey(layout)) if needs_whole_views(options) else None
    # A volume is decided on the same row, so that it gets the same corrections.
    decided_on = deciding_row(layout, options, survey)
    preparation, sinogram = yield from decide(sample, layout, decided_on, survey, options, request)

    row = decided_on if options.row is None else options.row
    geometry = preparation.geometry
    slab = None
    if options.mode == "3d":
        grid = _slab_grid(geometry, request.grid(geometry.plane), row, raw.support)
        data = yield from preparation.read(grid.extent.rows)
        slab = Slab(data, grid, geometry.slice_at(row), partial(prepare, raw, typed))
        sinogram = slab.sinogram
    elif row != decided_on:
        sinogram = (yield from preparation.read(range(row, row + 1)))[..., 0]

    notes = list(layout.notes)
    if layout.n_rows > 1:
        notes.append(f"Row {row} of 0 to {layout.n_rows - 1} was read.")
    record = replace(report.record(preparation), row=row, z_mm=geometry.z_mm(geometry.slice_at(row)))
    origin = Origin(str(raw.path) if raw.path else None, typed, record)
    return Scan(
        sinogram,
        geometry.plane,
        raw.name,
        notes=(*notes, *report.notes(preparation)),
        warnings=(*layout.warnings, *_row_warnings(geometry, row, survey, options), *report.warnings(preparation)),
        origin=origin.to_json(),
        slab=slab,
        findings=preparation.findings,
        support=raw.support,
        stripes=preparation.stripes,
    )
