"""From the measurements to a `Preparation`: its geometry, the corrections that were asked for, and its findings."""

from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np

from napari_doublemodel.base.arrays import F32, F64
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.calibrate.alignment import centre_of_mass_jumps, find_shifts
from napari_doublemodel.calibrate.field import object_width_of
from napari_doublemodel.calibrate.hardening import Hardening, automatic_hardening
from napari_doublemodel.calibrate.pose import pose_of
from napari_doublemodel.diagnose import of_geometry, of_readings
from napari_doublemodel.diagnose.checks import Diagnosis, diagnose
from napari_doublemodel.diagnose.evidence import Evidence
from napari_doublemodel.prepare.measure import Measurements, measure
from napari_doublemodel.prepare.preparation import Preparation, ReadingFacts
from napari_doublemodel.preprocess.hardening import correct_hardening
from napari_doublemodel.preprocess.stripes import solved_stripe_spread, stripe_offsets
from napari_doublemodel.scan.angles import spread_views
from napari_doublemodel.scan.geometry import Geometry, column_mm, overflows_detector, select_views
from napari_doublemodel.scan.grid import GridRequest
from napari_doublemodel.scan.options import ScanOptions, needs_whole_views
from napari_doublemodel.scan.zoom import support_grid
from napari_doublemodel.source.angles import require_views
from napari_doublemodel.source.layout import Layout
from napari_doublemodel.source.sample import Sample
from napari_doublemodel.source.survey import Survey

# Binning leaves at least this many columns.
_LEAST_COLUMNS = 16


def automatic_binning(geometry: Geometry, options: ScanOptions, request: GridRequest) -> int:
    """The binning that makes the columns about as wide as the grid's pixels."""
    unbinned_geometry = replace(geometry, binning=1, field_px=None)
    columns_per_pixel = request.grid(unbinned_geometry).pixel_mm / column_mm(unbinned_geometry) + 1e-9
    # One slice can afford a detector that is somewhat finer than its grid.
    if columns_per_pixel < (2 if options.mode == "3d" else 3):
        return 1
    return min(int(columns_per_pixel), max(1, unbinned_geometry.shape[1] // _LEAST_COLUMNS))


def _tilt_origin(measured: Measurements, options: ScanOptions) -> Literal["typed", "found", "unknown"]:
    if isinstance(options.tilt_deg, float):
        return "typed"
    return "unknown" if measured.detector.tilt_deg is None else "found"


def _uncorrected(measured: Measurements, options: ScanOptions, request: GridRequest) -> Preparation:
    """The preparation as far as it follows from the measurements alone."""
    readings = measured.readings
    row = measured.row
    whole = needs_whole_views(options)
    axis = measured.detector.axis or row.axis
    plane = replace(row.geometry, offset_px=axis.offset_px)
    kept = spread_views(row.views.size, options.views or row.views.size)
    plane = replace(select_views(plane, kept), binning=options.binning or automatic_binning(plane, options, request))

    geometry = readings.reader.layout.geometry.with_plane(plane)
    tilt_origin = _tilt_origin(measured, options)
    if whole and tilt_origin == "found":
        geometry = replace(geometry, tilt_deg=measured.detector.tilt_deg or 0.0)
    if options.mode == "3d":
        geometry = geometry.with_cubic_voxels(request.grid(plane).pixel_mm)

    views = row.views[kept] if whole else row.views
    vertical_shifts = None
    if options.align and measured.detector.vertical_shifts is not None:
        # To be aligned, the overview has every view.
        vertical_shifts = measured.detector.vertical_shifts[kept] / geometry.rows_per_slice
    return Preparation(
        reader=readings.reader,
        options=options,
        row=readings.row,
        facts=ReadingFacts(readings.kind, readings.references, row.n_repaired, row.n_starved),
        views=views,
        kept=np.arange(kept.size) if whole else kept,
        bad_views=measured.bad_views,
        air=row.air,
        zingers=row.zingers,
        rotation=row.rotation,
        axis=axis,
        tilt_origin=tilt_origin,
        geometry=geometry,
        vertical_shifts=vertical_shifts,
    )


def _read_row(preparation: Preparation, file_row: int) -> Job[F32]:
    index = preparation.geometry.slice_at(file_row)
    return (yield from preparation.read(range(index, index + 1)))[..., 0]


def _sideways_shifts(preparation: Preparation, sinogram: F32, geometry: Geometry) -> Job[F64]:
    if not preparation.geometry.is_in_central_plane(preparation.row):
        # Only a cone's central row is a fan's sinogram, so that one is used, unless it misses the object.
        with suppress(InputError):
            central = yield from _read_row(preparation.as_read(), preparation.geometry.nearest_central_row)
            if central.mean() > sinogram.mean() / 4:
                sinogram = central
    pose = pose_of(geometry)
    if not overflows_detector(geometry):
        pose = replace(pose, shifts=centre_of_mass_jumps(sinogram, pose))
    return (yield from find_shifts(sinogram, pose, object_width_of(geometry)))


def _with_corrections(
    preparation: Preparation, sinogram: F32, geometry: Geometry, request: GridRequest
) -> Job[tuple[Preparation, F32]]:
    """With the corrections that were asked for. `sinogram` is the deciding row, which is returned with them too."""
    options = preparation.options
    if options.stripes:
        offsets = stripe_offsets(sinogram, geometry)
        spread = solved_stripe_spread(sinogram, geometry)
        preparation = replace(preparation, stripes_removed=bool(offsets.any()), stripes=spread)
        sinogram = sinogram - offsets
    if options.align:
        preparation = replace(
            preparation, sideways_shifts=(yield from _sideways_shifts(preparation, sinogram, geometry))
        )
    if options.hardening == "auto":
        aligned = preparation.aligned_and_linear(sinogram)
        support = preparation.layout.raw.support
        grid = support_grid(preparation.geometry.plane, request.grid(preparation.geometry.plane), support)
        hardening = yield from automatic_hardening(aligned, geometry, support, grid)
    else:
        hardening = Hardening(options.hardening or 0.0)
    shadow = np.maximum(sinogram, 0)
    gain = float(correct_hardening(shadow, hardening.coefficient).sum() / (shadow.sum() or 1))
    preparation = replace(preparation, hardening=hardening, hardening_gain=gain)
    return preparation, preparation.aligned_and_linear(sinogram)


def _guessed_values(measured: Measurements) -> tuple[str, F32] | None:
    readings = measured.readings
    if not readings.kind.reason:
        return None
    used = np.isin(readings.reader.layout.views, measured.row.views)
    return readings.kind.kind, np.nan_to_num(readings.values[used], posinf=0, neginf=0)


def _diagnosis(preparation: Preparation, measured: Measurements, sinogram: F32, geometry: Geometry) -> Job[Diagnosis]:
    """`sinogram` is the deciding row with its corrections."""
    if measured.wrong_orbit:
        return Diagnosis([measured.wrong_orbit])
    options = preparation.options
    plane = preparation.geometry.plane
    row = measured.row
    known = [
        of_readings.bad_views(preparation.bad_views, preparation.views, options),
        of_readings.dark_border(measured.readings.border, plane.n_bins, options),
        of_readings.saturation(measured.readings.saturated_share),
        of_readings.notable_zingers(preparation.zingers, options),
        of_readings.air_level(preparation.air),
        of_readings.half_acquisition(plane),
        of_readings.truncation(plane, preparation.air),
    ]
    if row.check is None:
        return Diagnosis(list(filter(None, known)))
    known.append(of_geometry.wrong_tilt(measured.detector.tilt_deg, preparation.geometry))
    evidence = Evidence(
        sinogram=sinogram,
        geometry=geometry,
        options=options.replace(reverse=preparation.rotation.is_reversed),
        uncorrected=row.sinogram,
        views=row.views,
        check=row.check,
        axis_was_found=preparation.axis.origin == "found",
        layout=preparation.layout,
        row=preparation.row,
        check_in_3d=measured.detector.check,
        guessed_values=_guessed_values(measured),
    )
    return (yield from diagnose(evidence, list(filter(None, known))))


def decide(
    sample: Sample,
    layout: Layout,
    row: int,
    survey: Survey | None,
    options: ScanOptions,
    request: GridRequest,
    *,
    leave_out_bad: bool = True,
) -> Job[tuple[Preparation, F32]]:
    """Decide on one of the file's rows how all are prepared. Also returns that row's finished sinogram."""
    require_views(layout.views.size, options.views)
    measured = yield from measure(sample, layout, row, survey, options, leave_out_bad=leave_out_bad)
    preparation = _uncorrected(measured, options, request)

    # The corrections are found on the deciding row as it is read, with its stripes still on.
    if needs_whole_views(options):
        sinogram = yield from _read_row(replace(preparation, options=options.replace(stripes=False)), row)
        geometry = preparation.geometry.plane
    else:
        sinogram = measured.row.sinogram
        geometry = replace(measured.row.geometry, offset_px=preparation.axis.offset_px)
    preparation, sinogram = yield from _with_corrections(preparation, sinogram, geometry, request)

    findings, hint = yield from _diagnosis(preparation, measured, sinogram, geometry)
    preparation = replace(preparation, findings=tuple(findings), hint=hint)
    return preparation, preparation.thinned_and_binned(sinogram[None])[..., 0]
