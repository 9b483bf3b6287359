"""Findings about the geometry."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.limits import MOST_SLANT_DEG
from napari_doublemodel.calibrate.axis import find_axis
from napari_doublemodel.calibrate.check import GeometryCheck, notable_shift_px
from napari_doublemodel.calibrate.coarse_fit import CoarseFit
from napari_doublemodel.calibrate.detector_pose import is_notable_tilt
from napari_doublemodel.calibrate.field import object_width_of
from napari_doublemodel.calibrate.pose import pose_of
from napari_doublemodel.calibrate.refine import fits_as_well
from napari_doublemodel.diagnose.evidence import Evidence
from napari_doublemodel.scan.angles import arc_deg, is_short_arc
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.geometry import Geometry, column_mm, overflows_detector, reverse_rotation
from napari_doublemodel.scan.numbers import in_words
from napari_doublemodel.scan.scan_geometry import ScanGeometry


def other_axis_direction(axis: str | None) -> Finding:
    """For views in which the object moves along the axis that is in use."""
    other = "vertical" if axis == "horizontal" else "horizontal"
    message = (
        "From view to view, the object moves along the direction that is set as the axis. So the rotation axis "
        f"must be {other}."
    )
    return Finding("horizontal-axis", message, ("--axis", other))


def helical(climb_rows: float) -> Finding:
    """For an object that moves so many rows along the axis."""
    return Finding(
        "helical",
        f"The object moves along the axis while it turns, by about {abs(climb_rows):.0f} rows during the scan, as in a "
        "helical scan. Only a circular orbit can be reconstructed, so all that changes with height is smeared away. "
        "Use the scanner's own software, or scan in circles.",
    )


def wrong_tilt(found_deg: float | None, geometry: ScanGeometry) -> Finding | None:
    """Where the tilt that the data show differs notably from the geometry's."""
    if found_deg is None or not is_notable_tilt(found_deg - geometry.tilt_deg, geometry.n_rows, geometry.plane.n_bins):
        return None
    message = (
        f"The data show that the axis is tilted by {found_deg:+.1f}°, and {geometry.tilt_deg:+g}° is in use. Slices "
        "blur more the farther they are from the central row."
    )
    return Finding("axis-tilt", message, ("--tilt", "auto"))


def _wrong_angles(evidence: Evidence, scale: float) -> Finding:
    layout = evidence.layout
    if layout is None or layout.steps_deg is None:
        return Finding("angles", f"The data fit much better with all the angles multiplied by {scale:.4g}.")
    first_deg, step_deg = layout.steps_deg
    if scale > 40:
        question = "Is the step in radians?"
    elif scale < 0.1:
        question = f"Is {step_deg:g} the last angle?"
    else:
        question = f"Do the views cover {abs(step_deg) * scale * (layout.places.max() + 1):.0f}°?"
    message = f"The data do not fit steps of {step_deg:g}°, and do fit steps of {step_deg * scale:.4g}°. {question}"
    remedy: tuple[str, ...] = ("--angles", f"{first_deg:g}:{step_deg * scale:.8g}")
    if evidence.options.angle_unit:
        remedy += ("--angle-unit", "deg")
    return Finding("angles", message, remedy)


def _wrong_direction(*, is_reversed: bool) -> Finding:
    message = (
        "The data fit much better with the object turning the other way. With the present direction, walls appear "
        "twice."
    )
    return Finding("rotation", message, ("--no-reverse" if is_reversed else "--reverse",))


def _wrong_fan(evidence: Evidence) -> Finding:
    """Only the fan's angle shows in the data. The detector's distance and its pitch set that."""
    check = evidence.best_check
    geometry = evidence.geometry
    given = check.given.inverse_distance
    found = abs(check.result.pose.inverse_distance)
    if not found:
        return Finding("distance", "The data fit a parallel beam far better than this fan.", ("--beam", "parallel"))
    half_fan_deg = math.degrees(math.atan(found * geometry.n_bins / check.binning[1] / 2))
    fits = f"The data fit a fan that opens by {half_fan_deg:.1f}° to each side"
    by_angle = ("--half-fan", f"{half_fan_deg:.2f}")

    origin_mm = geometry.source_origin_mm
    detector_mm = geometry.source_detector_mm
    if origin_mm is None or detector_mm is None:
        beam = "cone" if evidence.layout and evidence.layout.n_rows > 1 else "fan"
        message = f"{fits}, and a parallel beam is in use. Give the distances of the fan, or use this angle."
        return Finding("distance", message, ("--beam", beam, *by_angle))
    if geometry.pitch_mm is None:
        return Finding("distance", f"{fits}.", by_angle)

    found_mm = detector_mm * given / found
    relative_error = 2 * check.errors["inverse_distance"] / found
    if abs((origin_mm + detector_mm) / found_mm - 1) < max(relative_error, 0.05):
        found_mm = origin_mm + detector_mm
        question = f"Is {detector_mm:g} mm the detector's distance from the axis?"
    else:
        found_mm = float(f"{found_mm:.3g}")
        question = "Or is the pitch for another binning than the file has?"
    if found_mm < origin_mm:
        pitch = f"{geometry.pitch_mm * found / given:.3g}"
        return Finding(
            "distance", f"{fits}. With these distances, that needs a pitch of {pitch} mm.", ("--pitch", pitch)
        )
    message = f"{fits}, which puts the detector {found_mm:g} mm from the source rather than {detector_mm:g}. {question}"
    return Finding("distance", message, ("--source-detector", f"{found_mm:g}"))


def _with_found_fan(geometry: Geometry, check: GeometryCheck) -> Geometry:
    """The scale does not matter to the checks, so the detector is put at the axis."""
    pixel_mm = column_mm(geometry) / geometry.binning
    source_mm = pixel_mm * check.binning[1] / (abs(check.result.pose.inverse_distance) or 1e-9)
    return replace(geometry, pitch_mm=pixel_mm, source_origin_mm=source_mm, source_detector_mm=source_mm)


def _wrong_cone(check: GeometryCheck, given_row: float) -> Iterator[Finding]:
    given = check.given
    found = check.result.pose
    if found.central_row != given.central_row:
        row = round(2 * (given_row + (found.central_row - given.central_row) * check.binning[0])) / 2
        message = (
            f"The data show that the source is at the height of row {row:g}, and row {given_row:g} is in use. This "
            "blurs everything that changes with height."
        )
        yield Finding("central-row", message, ("--central-row", f"{row:g}"))
    if found.slant_deg != given.slant_deg and abs(found.slant_deg) <= MOST_SLANT_DEG:
        slant = f"{round(float(found.slant_deg), 1):g}"
        message = (
            f"The data show that the detector is slanted by {slant}°, and {given.slant_deg:g}° is in use. This "
            "blurs the edges."
        )
        yield Finding("slant", message, ("--slant", slant))


def _better_offset_px(sinogram: F32, geometry: Geometry) -> float | None:
    """The coarse fit cannot see a fraction of a pixel, so opposite rays propose an offset, and the
    fit can only object."""
    if is_short_arc(geometry.angles_deg):
        return None
    axis = find_axis(sinogram, geometry, overflows_detector(geometry))
    if axis.doubt or abs(axis.offset_px - geometry.offset_px) <= notable_shift_px(geometry.shape[1]) * geometry.binning:
        return None
    fit = CoarseFit(sinogram, object_width_of(geometry))
    moved = replace(geometry, offset_px=axis.offset_px)
    return (
        axis.offset_px if fits_as_well(fit.solve(pose_of(geometry)).misfit, fit.solve(pose_of(moved)).misfit) else None
    )


def _wrong_offset(found_px: float, used_px: float) -> Finding:
    message = (
        f"The data show the axis at an offset of {found_px:+.2f} px, and {used_px:+.2f} px is in use. Edges then "
        "appear twice, or as small arcs."
    )
    return Finding("axis-offset", message, ("--offset", f"{found_px:g}"))


def wrong_geometry(evidence: Evidence) -> tuple[list[Finding], Geometry]:
    """What the data contradict. Also the sinogram's geometry with that corrected, as far as one row needs it."""
    check = evidence.best_check
    pose = check.result.pose
    geometry = evidence.geometry
    found = []
    if pose.angle_scale != 1:
        found.append(_wrong_angles(evidence, pose.angle_scale))
        geometry = replace(geometry, angles_deg=np.multiply(geometry.angles_deg, pose.angle_scale))
    if pose.inverse_distance < 0:
        found.append(_wrong_direction(is_reversed=bool(evidence.options.reverse)))
        geometry = reverse_rotation(geometry)
    if abs(pose.inverse_distance) != check.given.inverse_distance:
        found.append(_wrong_fan(evidence))
        geometry = _with_found_fan(geometry, check)
    if evidence.check_in_3d is not None and evidence.layout is not None:
        found += _wrong_cone(check, evidence.layout.geometry.central_row)

    # An axis that was found under a wrong geometry is found again, but that is no finding of its own.
    if (found or not evidence.axis_was_found) and (
        offset_px := _better_offset_px(evidence.sinogram, geometry)
    ) is not None:
        if not evidence.axis_was_found:
            found.append(_wrong_offset(offset_px, geometry.offset_px))
        geometry = replace(geometry, offset_px=offset_px)
    return found, geometry


def misaligned_views(evidence: Evidence) -> Finding | None:
    """Where the views fit clearly better once they are shifted."""
    check = evidence.best_check
    if check.result.pose.shifts is None and not check.errors:
        # A fit in 3D that varied nothing did not look for shifts. The row has all the views, and shows their jumps.
        check = evidence.check
    shifts = check.result.pose.shifts
    if evidence.options.align or shifts is None:
        return None
    down_px, across_px = shifts.std(axis=0) * check.binning
    way = "sideways" if across_px > down_px else "along the axis"
    message = f"The views jump or drift {way} by about {max(down_px, across_px):.2g} px, which blurs every edge."
    return Finding("misaligned-views", message, ("--align",))


def short_arc(geometry: Geometry) -> Finding | None:
    """Where a wedge of directions is missing."""
    if not is_short_arc(geometry.angles_deg):
        return None
    return Finding(
        "short-arc",
        f"The views cover only {arc_deg(geometry.angles_deg):.0f}°. Edges along the directions that are "
        "missing cannot be seen, so shapes smear across them. If the sample is one material and air, such as a casting "
        "or a printed part, that knowledge can recover them (--regularizer one-material). For any other sample, give "
        "its outline (--support), and the attenuation of its densest material (--max-attenuation).",
        ("--regularizer", "one-material"),
    )


def _worst_places(evidence: Evidence) -> tuple[Array, tuple[int, ...]]:
    """The file's views and columns that hold more than twice their share of the squared residual."""
    check = evidence.check
    predicted, measured = check.fit.predicted_and_measured(check.result)
    power = np.square(predicted - measured)[:, 0]
    by_view = uniform_filter1d(power.mean(axis=1), 3)
    by_cell = uniform_filter1d(power.mean(axis=0), 3)
    cells = np.flatnonzero(by_cell > 2 * by_cell.mean())
    columns = evidence.file_columns(cells, check.fit.detector.cell_width * check.binning[1])
    return evidence.views[by_view > 2 * by_view.mean()], columns


def unexplained(evidence: Evidence) -> Finding | None:
    """Where much of the data fits no image, for no reason that another check has found."""
    is_off_plane = evidence.layout is not None and not evidence.layout.geometry.is_in_central_plane(evidence.row)
    if is_off_plane and evidence.check_in_3d is None:
        return None  # such a row is no fan's sinogram, and cannot fit
    fit = evidence.best_check.fit
    result = evidence.best_check.result
    if not (fit.is_unexplained(result) and fit.is_unexplained(fit.patient().solve(result.pose))):
        return None
    views, columns = _worst_places(evidence)
    places = [in_words(noun, numbers, 3) for noun, numbers in (("view", views), ("column", columns)) if len(numbers)]
    where = f"lies mostly in {', and in '.join(places)}" if places else "is spread over all the views and columns"
    lengths = "the source distances, the pitch, " if evidence.geometry.beam == "fan" else "the kind of beam, "
    message = (
        f"{evidence.check.result.misfit:.0%} of the measured signal does not fit any image, and no check found the "
        f"reason. That part {where}. The twins can agree on a wrong image. Check {lengths}the angles and the axis "
        "order, and whether the sample moved."
    )
    return Finding("unexplained", message, (), tuple(sorted(views)), columns)
