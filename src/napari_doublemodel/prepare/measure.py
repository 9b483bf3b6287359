"""All that is measured on a scan's sample: its readings, one row, and how the detector lies."""

from dataclasses import dataclass, replace

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.calibrate.axis_direction import fits_better_turned, moves_along_the_axis
from napari_doublemodel.calibrate.check import GeometryCheck
from napari_doublemodel.calibrate.detector_pose import DetectorPose, find_detector_pose, notable_tilt
from napari_doublemodel.calibrate.field import object_width_of
from napari_doublemodel.calibrate.helix import find_climb_rows
from napari_doublemodel.calibrate.pose import pose_of_views
from napari_doublemodel.diagnose import of_geometry
from napari_doublemodel.prepare.readings import Readings, take_readings
from napari_doublemodel.prepare.row import RowCalibration, calibrate_row
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.options import ScanOptions, needs_whole_views
from napari_doublemodel.scan.scan_geometry import ScanGeometry
from napari_doublemodel.source.layout import Layout
from napari_doublemodel.source.overview import LEAST_ROWS, Overview
from napari_doublemodel.source.sample import Sample
from napari_doublemodel.source.survey import Survey

# An error of the angles beyond this share is gross, and a fit in 3D would say nothing beside it.
_GROSS_ANGLE_ERROR = 0.1


@dataclass(frozen=True, eq=False)
class Measurements:
    """What the sample shows, before any of it is acted on."""

    readings: Readings
    row: RowCalibration
    bad_views: dict[int, str]
    detector: DetectorPose
    wrong_orbit: Finding | None
    """The axis lies the other way, or the object climbs along it. The rest then means little."""


def _is_grossly_wrong(check: GeometryCheck) -> bool:
    pose = check.result.pose
    turns_the_other_way = pose.inverse_distance * check.given.inverse_distance < 0
    return turns_the_other_way or abs(pose.angle_scale - 1) > _GROSS_ANGLE_ERROR


def _whole_views(readings: Readings, row: RowCalibration, views: Array) -> tuple[Overview, ScanGeometry]:
    """The overview of some of the file's views with air at zero, and its geometry."""
    assert readings.overview is not None
    layout = readings.reader.layout
    overview = readings.overview.among(views).levelled(row.air)
    angles_deg = layout.angles_deg[overview.views]
    angles_deg = np.subtract(0.0, angles_deg) if row.rotation.is_reversed else angles_deg
    plane = replace(row.geometry, angles_deg=angles_deg, binning=overview.bins.width)
    return overview, layout.geometry.with_plane(plane)


def _helical(readings: Readings, row: RowCalibration, bad_views: dict[int, str]) -> Job[Finding | None]:
    layout = readings.reader.layout
    if readings.overview is None or layout.n_rows < LEAST_ROWS:
        return None
    # Where the object has left the row, good views look blank or foreign in it.
    lit_views = np.setdiff1d(layout.views, [view for view, why in bad_views.items() if why == "dark"])
    overview, geometry = _whole_views(readings, row, lit_views)
    pose = pose_of_views(geometry, overview.bins)
    climb_rows = yield from find_climb_rows(overview.data, overview.views, pose, object_width_of(geometry.plane))
    if climb_rows is None:
        return None
    return of_geometry.helical(
        climb_rows * overview.bins.height * (layout.angles_deg.size - 1) / np.ptp(overview.views)
    )


def _detector_pose(
    readings: Readings, row: RowCalibration, survey: Survey | None, options: ScanOptions, thorough: bool
) -> Job[DetectorPose]:
    layout = readings.reader.layout
    whole = needs_whole_views(options)
    least_rows = LEAST_ROWS // 2 if whole else LEAST_ROWS
    if readings.overview is None or layout.n_rows < least_rows or row.check is None:
        return DetectorPose()
    overview, geometry = _whole_views(readings, row, row.views)
    bins = overview.bins
    if not whole:
        return DetectorPose(notable_tilt(overview.data, bins, geometry))

    file_rows = np.array(survey.object_rows if survey else bins.middles, int)
    object_rows = np.unique(np.minimum(file_rows // bins.height, len(bins.rows) - 1)).astype(int)
    is_solid = geometry.cone or geometry.plane.beam == "parallel"
    return (
        yield from find_detector_pose(
            overview.data,
            bins,
            geometry,
            object_rows,
            layout.n_steps(overview.views),
            tilt_is_given=isinstance(options.tilt_deg, float),
            with_axis=row.axis.origin == "found",
            align=options.align,
            fit_in_3d=is_solid and layout.n_rows >= LEAST_ROWS and not _is_grossly_wrong(row.check),
            thorough=thorough,
        )
    )


def axis_lies_the_other_way(readings: Readings, *, nothing_fits: bool) -> bool:
    """Whether the overview shows the rotation axis along the rows.

    The trial is costly. So it is made only if the object seems to move along the axis, or if `nothing_fits` as it is.
    """
    overview = readings.overview
    layout = readings.reader.layout
    if overview is None or layout.n_rows < LEAST_ROWS:
        return False
    if not (nothing_fits or moves_along_the_axis(overview.data)):
        return False
    return fits_better_turned(overview.data, layout.angles_deg[overview.views])


def measure(
    sample: Sample,
    layout: Layout,
    row: int,
    survey: Survey | None,
    options: ScanOptions,
    *,
    leave_out_bad: bool = True,
    thorough: bool = False,
) -> Job[Measurements]:
    """Without `leave_out_bad`, bad views are only named. To be `thorough`, even a 3D geometry that fits is varied."""
    readings = yield from take_readings(sample, layout, row, options)
    wrong_axis = of_geometry.other_axis_direction(options.axis)
    try:
        leave_out_bad = leave_out_bad and options.repair
        calibration, bad_views = yield from calibrate_row(sample, readings, options, leave_out_bad=leave_out_bad)
    except InputError as error:
        if not axis_lies_the_other_way(readings, nothing_fits=True):
            raise
        raise InputError(
            f"{wrong_axis.message} Set that ({' '.join(wrong_axis.remedy)}). With the present setting: {error}"
        ) from None
    if helical := (yield from _helical(readings, calibration, bad_views)):
        return Measurements(readings, calibration, bad_views, DetectorPose(), helical)
    check = calibration.check
    nothing_fits = check is not None and check.fit.is_unexplained(check.fit.solve(check.given))
    if axis_lies_the_other_way(readings, nothing_fits=nothing_fits):
        return Measurements(readings, calibration, bad_views, DetectorPose(), wrong_axis)
    detector = yield from _detector_pose(readings, calibration, survey, options, thorough)
    return Measurements(readings, calibration, bad_views, detector, None)
