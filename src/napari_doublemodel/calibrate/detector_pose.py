"""How the detector lies, from whole views. Symmetry proposes a tilt, and the coarse fit in 3D tests it.

The views here are binned line integrals, [view, row, column], and the geometry's plane is binned alike.
"""

from dataclasses import dataclass, replace

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Array
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.calibrate.alignment import match_projections
from napari_doublemodel.calibrate.axis import Axis
from napari_doublemodel.calibrate.check import GeometryCheck, check_geometry, notable_shift_px
from napari_doublemodel.calibrate.coarse_fit import CoarseFit
from napari_doublemodel.calibrate.field import object_width_of
from napari_doublemodel.calibrate.pose import pose_of_views
from napari_doublemodel.calibrate.tilt import find_axis_of_views, find_tilt
from napari_doublemodel.preprocess.binning import Bins
from napari_doublemodel.preprocess.resample import shift_sideways, shift_vertically
from napari_doublemodel.scan.scan_geometry import ScanGeometry


@dataclass(frozen=True, eq=False)
class DetectorPose:
    """What whole views show. None stands for what they cannot tell, or were not asked."""

    tilt_deg: float | None = None
    axis: Axis | None = None
    check: GeometryCheck | None = None
    vertical_shifts: F64 | None = None
    """How far each view lies below its place, in the file's rows."""


def is_notable_tilt(tilt_deg: float, n_rows: int, n_columns: int) -> bool:
    """Whether a tilt moves the axis visibly between the detector's top and its bottom."""
    return bool(abs(tilt_deg) > max(0.25, np.rad2deg(4 * notable_shift_px(n_columns) / n_rows)))


def notable_tilt(views: F32, bins: Bins, geometry: ScanGeometry) -> float | None:
    """A quick look, for a scan that is reconstructed row by row: a tilt that matters, and that the
    coarse fit confirms."""
    tilt_deg = find_tilt(views, bins, np.array(bins.rows), geometry)
    if tilt_deg is None or not is_notable_tilt(tilt_deg, geometry.n_rows, geometry.plane.n_bins):
        return None
    fit = CoarseFit(views, object_width_of(geometry.plane))
    pose = pose_of_views(geometry, bins)
    return tilt_deg if fit.solve(replace(pose, tilt_deg=tilt_deg)).misfit < fit.solve(pose).misfit else None


def _check_views(
    views: F32, bins: Bins, geometry: ScanGeometry, n_steps: float | None, thorough: bool
) -> Job[GeometryCheck]:
    names = ["axis_column", "angle_scale", "inverse_distance"]
    if geometry.plane.beam == "fan":
        names += ["central_row", "slant_deg"]
    names.append("tilt_deg")
    given = pose_of_views(geometry, bins)
    check = yield from check_geometry(views, given, object_width_of(geometry.plane), names, n_steps, thorough=thorough)
    return replace(check, binning=(bins.height, bins.width))


def _moved_into_line(views: F32, shifts: F64) -> F32:
    block = np.array([shift_sideways(sinogram, shifts[:, 1]) for sinogram in views.swapaxes(0, 1)])
    shift_vertically(block, shifts[:, 0])
    return block.swapaxes(0, 1)


def _reconciled_tilt(
    by_symmetry_deg: float | None, check: GeometryCheck, fitted_deg: float, n_rows: int
) -> float | None:
    """Symmetry is the more exact, so its tilt stands unless the coarse fit clearly contradicts it."""
    if fitted_deg == check.given.tilt_deg:
        return by_symmetry_deg
    if by_symmetry_deg is not None and abs(fitted_deg - by_symmetry_deg) <= 2 * check.errors["tilt_deg"]:
        return by_symmetry_deg
    return round(fitted_deg, 2) if is_notable_tilt(fitted_deg, n_rows, 0) else 0.0


def find_detector_pose(
    views: F32,
    bins: Bins,
    geometry: ScanGeometry,
    object_rows: Array,
    n_steps: float | None,
    *,
    tilt_is_given: bool,
    with_axis: bool,
    align: bool,
    fit_in_3d: bool,
    thorough: bool,
) -> Job[DetectorPose]:
    """The tilt, the axis if `with_axis`, and a check of all the rest.

    `object_rows` are the binned rows that show the object. A stack of separate fans is no solid object, and allows no
    `fit_in_3d`. With `align`, the views' shifts are sought even where the check saw none.
    """

    def with_tilt(tilt_deg: float | None) -> ScanGeometry:
        return geometry if tilt_is_given else replace(geometry, tilt_deg=tilt_deg or 0.0)

    tilt_deg = find_tilt(views, bins, object_rows, geometry)
    check = vertical_shifts = None
    if fit_in_3d:
        check = yield from _check_views(views, bins, with_tilt(tilt_deg), n_steps, thorough)
        pose = check.result.pose
        if align:
            fit = CoarseFit(views, object_width_of(geometry.plane), 1.5)
            pose = (yield from match_projections(fit, fit.solve(pose), 8)).pose
        if pose.shifts is None:
            tilt_deg = _reconciled_tilt(tilt_deg, check, pose.tilt_deg, len(bins.rows))
        else:
            # Drift can look like a tilt, so symmetry is asked again once the views are in line.
            views = _moved_into_line(views, pose.shifts)
            tilt_deg = find_tilt(views, bins, object_rows, geometry)
            shifts_px = pose.shifts[:, 0] * bins.height
            vertical_shifts = shifts_px if shifts_px.std() > notable_shift_px(0) / 4 else None

    # Turning about a column that is not quite the axis leaves the axis upright, and nearly where it was.
    axis = find_axis_of_views(views, bins, object_rows, with_tilt(tilt_deg)) if with_axis else None
    return DetectorPose(tilt_deg, axis, check, vertical_shifts)
