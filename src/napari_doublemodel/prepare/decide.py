"""From the measurements to a `Preparation`: its geometry, the corrections that were asked for, and its findings."""

from dataclasses import replace

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.diagnose import of_geometry, of_readings
from napari_doublemodel.diagnose.checks import Diagnosis, diagnose
from napari_doublemodel.diagnose.evidence import Evidence
from napari_doublemodel.prepare.measure import Measurements, measure
from napari_doublemodel.prepare.preparation import Preparation, rows_along, through
from napari_doublemodel.prepare.steps import STEPS
from napari_doublemodel.prepare.steps.base import Block, Deciding, Step
from napari_doublemodel.prepare.steps.thinning import Thinning
from napari_doublemodel.scan.angles import spread_views
from napari_doublemodel.scan.geometry import Geometry, select_views
from napari_doublemodel.scan.grid import GridRequest
from napari_doublemodel.scan.numbers import parse_numbers
from napari_doublemodel.scan.options import ScanOptions, needs_whole_views
from napari_doublemodel.scan.scan_geometry import ScanGeometry
from napari_doublemodel.source.angles import require_views
from napari_doublemodel.source.layout import Layout
from napari_doublemodel.source.sample import Sample
from napari_doublemodel.source.survey import Survey


def binned_for(geometry: ScanGeometry, options: ScanOptions, request: GridRequest) -> ScanGeometry:
    """With its columns, and in 3D its rows, binned to suit the grid."""
    in_3d = options.mode == "3d"
    plane = replace(geometry.plane, binning=options.binning or request.binning(geometry.plane, in_3d=in_3d))
    geometry = geometry.with_plane(plane)
    return geometry.with_cubic_voxels(request.grid(plane).pixel_mm) if in_3d else geometry


def _uncorrected(measured: Measurements, options: ScanOptions, request: GridRequest) -> Preparation:
    """The preparation as far as it follows from the measurements alone. It has no steps yet."""
    readings = measured.readings
    row = measured.row
    whole = needs_whole_views(options)
    axis = measured.detector.axis or row.axis
    plane = replace(row.geometry, offset_px=axis.offset_px)
    kept = spread_views(row.views.size, options.views or row.views.size)
    geometry = binned_for(readings.reader.layout.geometry.with_plane(select_views(plane, kept)), options, request)
    if whole and not isinstance(options.tilt_deg, float):
        geometry = replace(geometry, tilt_deg=measured.detector.tilt_deg or 0.0)
    return Preparation(
        reader=readings.reader,
        options=options,
        row=readings.row,
        kind=readings.kind,
        references=readings.references,
        views=row.views[kept] if whole else row.views,
        kept=np.arange(kept.size) if whole else kept,
        bad_views=measured.bad_views,
        rotation=row.rotation,
        axis=axis,
        geometry=geometry,
    )


class _Steps:
    """The steps that have been decided so far, and what they make of a row."""

    def __init__(self, preparation: Preparation, measured: Measurements) -> None:
        self.decided: dict[type[Step], Step] = {}
        self._preparation = preparation
        self._read: dict[range, F32] = {}
        if not needs_whole_views(preparation.options):
            are_read = np.isin(preparation.layout.views, preparation.views)
            self._read[range(preparation.row, preparation.row + 1)] = measured.readings.values[None, are_read]

    @property
    def in_order(self) -> tuple[Step, ...]:
        return tuple(self.decided[kind] for kind in STEPS if kind in self.decided)

    def read_row(self, file_row: int, but: type[Step] | None = None) -> Job[F32]:
        preparation = self._preparation
        steps = [step for step in self.in_order if type(step) is not but]
        rows = preparation.geometry.slices_of(range(file_row, file_row + 1))
        needed = rows_along(steps, rows)[0]
        views = np.arange(preparation.views.size)
        if needed not in self._read:
            self._read[needed] = yield from preparation.from_file(views, needed)
        return np.ascontiguousarray(through(steps, Block(self._read[needed].copy(), needed, views), rows).values[0])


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
        of_readings.bad_views(preparation.bad_views, preparation.views, parse_numbers(options.skip_views)),
        of_readings.dark_border(measured.readings.border, plane.n_bins, repair=options.repair),
        of_readings.saturation(measured.readings.saturated_share),
        of_readings.notable_zingers(row.zingers, repair=options.repair),
        of_readings.air_level(row.air),
        of_readings.half_acquisition(plane),
        of_readings.truncation(plane, row.air),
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

    plane = preparation.geometry.plane
    as_read = plane if needs_whole_views(options) else replace(measured.row.geometry, offset_px=plane.offset_px)
    steps = _Steps(preparation, measured)
    views, kept = preparation.views, preparation.kept
    deciding = Deciding(
        options, measured, preparation.geometry, as_read, views, kept, request.grid(plane), steps.read_row
    )
    for kind in sorted(STEPS, key=lambda kind: kind.is_decided_last):
        if (step := (yield from kind.decide(deciding))) is not None:
            steps.decided[kind] = step
    preparation = replace(preparation, steps=steps.in_order)

    # The checks get all the views and columns that were read.
    sinogram = yield from steps.read_row(row, but=Thinning)
    findings, hint = yield from _diagnosis(preparation, measured, sinogram, as_read)
    thinned = through([steps.decided[Thinning]], Block(sinogram[None], range(1), np.arange(views.size)), range(1))
    return replace(preparation, findings=tuple(findings), hint=hint), thinned.values[0]
