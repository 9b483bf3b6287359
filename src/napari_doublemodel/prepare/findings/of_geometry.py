"""Findings about the geometry. What the user typed is checked, and never overruled."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from napari_doublemodel.prepare.angles import LEAST_ARC_DEG
from napari_doublemodel.prepare.evidence.fit import Fit, Pose, pose_of
from napari_doublemodel.prepare.evidence.trial import as_well
from napari_doublemodel.prepare.findings.subject import Subject
from napari_doublemodel.prepare.geometry.axis import find_axis
from napari_doublemodel.prepare.geometry.diagnosis import Diagnosis, is_unexplained, least_columns
from napari_doublemodel.prepare.geometry.field import width_of
from napari_doublemodel.prepare.geometry.lean import is_notable
from napari_doublemodel.prepare.layout import Layout
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.geometry import Geometry, arc_deg, backward, column_mm
from napari_doublemodel.scan.numbers import in_words
from napari_doublemodel.scan.options import ScanOptions


def lying_axis(options: ScanOptions) -> Finding:
    other = "vertical" if options.axis == "horizontal" else "horizontal"
    message = f"From view to view the object moves along the axis in use, so the rotation axis must be {other}."
    return Finding("horizontal-axis", message, ("--axis", other))


def wrong_tilt(found_deg: float | None, used_deg: float, layout: Layout) -> Finding | None:
    if found_deg is None or not is_notable(found_deg - used_deg, layout.n_rows, layout.geometry.n_bins):
        return None
    message = (
        f"The data show the axis leaning by {found_deg:+.1f}°, and {used_deg:+g}° is in use. "
        "Slices blur more the farther they are from the central row."
    )
    return Finding("axis-tilt", message, ("--tilt", "auto"))


def _angles(subject: Subject, stretch: float) -> Finding:
    if subject.layout is None or subject.layout.steps_deg is None:
        return Finding("angles", f"The data fit much better with all the angles multiplied by {stretch:.4g}.")
    (first, step) = subject.layout.steps_deg
    count = subject.layout.places.max() + 1
    why = "Is the step in radians?" if stretch > 40 else f"Is {step:g} the last angle?" if stretch < 0.1 else ""
    message = (
        f"The data do not fit steps of {step:g}°, and do fit steps of {step * stretch:.4g}°. "
        f"{why or f'Do the views cover {abs(step) * stretch * count:.0f}°?'}"
    )
    unit = ("--angle-unit", "deg") if subject.options.angle_unit else ()
    return Finding("angles", message, ("--angles", f"{first:g}:{step * stretch:.8g}", *unit))


def _distance(geometry: Geometry, diagnosis: Diagnosis, columns: float, stack: bool) -> Finding:
    """Only the fan's angle shows in the data, which the detector's distance and its pitch set."""
    given = diagnosis.given.convergence
    shown = abs(diagnosis.fitted.pose.convergence)
    origin_mm = geometry.source_origin_mm
    detector_mm = geometry.source_detector_mm
    if not shown:
        return Finding("distance", "The data fit a parallel beam far better than this fan.", ("--beam", "parallel"))
    fan_deg = math.degrees(math.atan(shown * columns / 2))
    fits = f"The data fit a fan that opens by {fan_deg:.1f}° to each side"
    if origin_mm is None or detector_mm is None:
        message = f"{fits}, and a parallel beam is in use. Give its lengths, or go by this angle."
        return Finding("distance", message, ("--beam", "cone" if stack else "fan", "--half-fan", f"{fan_deg:.2f}"))
    if geometry.pitch_mm is None:
        return Finding("distance", f"{fits}.", ("--half-fan", f"{fan_deg:.2f}"))
    found_mm = detector_mm * given / shown
    share = 2 * diagnosis.errors["convergence"] / shown
    if abs((origin_mm + detector_mm) / found_mm - 1) < max(share, 0.05):
        found_mm = origin_mm + detector_mm
        why = f"Is {detector_mm:g} mm the detector's distance from the axis?"
    else:
        found_mm = float(f"{found_mm:.3g}")
        why = "Or is the pitch that of other pixels than the file's?"
    if found_mm < origin_mm:
        pitch = f"{(geometry.pitch_mm or 1) * shown / given:.3g}"
        return Finding(
            "distance", f"{fits}. With these distances, that takes a pitch of {pitch} mm.", ("--pitch", pitch)
        )
    message = f"{fits}, which puts the detector {found_mm:g} mm from the source rather than {detector_mm:g}. {why}"
    return Finding("distance", message, ("--source-detector", f"{found_mm:g}"))


def _of_the_cone(subject: Subject, given: Pose, shown: Pose) -> Iterator[Finding]:
    assert subject.layout is not None
    assert subject.in_3d is not None
    if shown.row != given.row:
        row = round(2 * (subject.layout.central_row + (shown.row - given.row) * subject.in_3d.binning[0])) / 2
        message = (
            f"The data show the source level with row {row:g}, and row {subject.layout.central_row:g} is in use. "
            "What changes with height comes out blurred."
        )
        yield Finding("central-row", message, ("--central-row", f"{row:g}"))
    if shown.slant_deg != given.slant_deg:
        slant = f"{round(float(np.clip(shown.slant_deg, -30, 30)), 1):g}"
        message = f"The data show the detector slanted by {slant}°, and {given.slant_deg:g}° is in use. Edges blur."
        yield Finding("slant", message, ("--slant", slant))


def wrong_geometry(subject: Subject) -> tuple[list[Finding], Geometry]:
    """Also the sinogram's geometry with those mended, as far as one row needs that."""
    diagnosis = subject.in_3d or subject.diagnosis
    geometry = subject.geometry
    found = []
    given = diagnosis.given
    shown = diagnosis.fitted.pose
    if shown.stretch != 1:
        found.append(_angles(subject, shown.stretch))
        geometry = replace(geometry, angles_deg=np.multiply(geometry.angles_deg, shown.stretch))
    if shown.convergence < 0:
        geometry = backward(geometry)
        message = "The data fit much better with the object turning the other way. As it is, walls come out doubled."
        found.append(Finding("rotation", message, ("--no-reverse" if subject.options.reverse else "--reverse",)))
    if abs(shown.convergence) != given.convergence:
        found.append(
            _distance(
                geometry,
                diagnosis,
                geometry.n_bins / diagnosis.binning[1],
                bool(subject.layout and subject.layout.n_rows > 1),
            )
        )
        source_mm = column_mm(geometry) / geometry.binning * diagnosis.binning[1] / (abs(shown.convergence) or 1e-9)
        pitch_mm = column_mm(geometry) / geometry.binning
        geometry = replace(geometry, pitch_mm=pitch_mm, source_origin_mm=source_mm, source_detector_mm=source_mm)
    if subject.in_3d is not None:
        found += _of_the_cone(subject, given, shown)
    if (found or not subject.axis_found) and arc_deg(geometry.angles_deg) >= LEAST_ARC_DEG:
        # The small fit is too coarse for a fraction of a pixel, so opposite rays propose, and it can only object.
        axis = find_axis(subject.sinogram, geometry, bool(geometry.object_px or geometry.field_px))
        moved = replace(geometry, offset_px=axis.offset_px)
        error_px = abs(axis.offset_px - geometry.offset_px)
        if not axis.doubt and error_px > least_columns(geometry.shape[1]) * geometry.binning:
            fit = Fit(subject.sinogram, width_of(geometry))
            if as_well(fit.solve(pose_of(geometry)).misfit, fit.solve(pose_of(moved)).misfit):
                message = (
                    f"The data show the axis at an offset of {axis.offset_px:+.2f} px, and "
                    f"{geometry.offset_px:+.2f} px is in use. Edges come out doubled or as small arcs."
                )
                found += [Finding("axis-offset", message, ("--offset", f"{axis.offset_px:g}"))] * (
                    not subject.axis_found
                )
                geometry = moved
    return found, geometry


def misaligned_views(subject: Subject) -> Finding | None:
    # Jumps from view to view show in the row, which has them all.
    diagnosis = subject.in_3d if subject.in_3d and subject.in_3d.fitted.pose.shifts is not None else subject.diagnosis
    shifts = diagnosis.fitted.pose.shifts
    if (
        subject.options.align
        or shifts is None
        or (subject.in_3d and diagnosis is not subject.in_3d and subject.in_3d.errors)
    ):
        return None
    down, across = shifts.std(axis=0) * diagnosis.binning
    way = "sideways" if across > down else "along the axis"
    message = f"The views jump or drift {way} by about {max(down, across):.2g} px, which blurs every edge."
    return Finding("misaligned-views", message, ("--align",))


def short_arc(geometry: Geometry) -> Finding | None:
    if (arc := arc_deg(geometry.angles_deg)) >= LEAST_ARC_DEG:
        return None
    return Finding(
        "short-arc",
        f"The views cover only {arc:.0f}°. Edges along the directions that are missing cannot be seen, so shapes "
        "smear across them. What you know of the sample helps: its outline (--support), and the attenuation of its "
        "densest material (--max-attenuation).",
    )


def unexplained(subject: Subject) -> Finding | None:
    fit = subject.diagnosis.fit
    fitted = subject.diagnosis.fitted
    level = subject.layout is None or subject.layout.is_level(subject.row)
    judged = subject.in_3d or subject.diagnosis
    if not is_unexplained(judged.fit, judged.fitted) or not (level or subject.in_3d):
        return None
    predicted, measured = fit.compared(fitted)
    power = np.square(predicted - measured)[:, 0]
    by_view, by_cell = (uniform_filter1d(power.mean(axis=axis), 3) for axis in (1, 0))
    views = subject.views[by_view > 2 * by_view.mean()]
    columns = subject.file_columns(
        np.flatnonzero(by_cell > 2 * by_cell.mean()), fit.cell[1] * subject.diagnosis.binning[1]
    )
    places = [in_words(noun, numbers, 3) for noun, numbers in (("view", views), ("column", columns)) if len(numbers)]
    where = f"lies mostly in {', and in '.join(places)}" if places else "is spread over all the views and columns"
    lengths = "the source distances, the pitch, " if subject.geometry.beam == "fan" else "the kind of beam, "
    message = (
        f"No image explains {fitted.misfit:.0%} of the data, and no check found why. The misfit {where}. The twins can "
        f"agree on a wrong image. Look over {lengths}the angles and the axis order, and whether the sample moved."
    )
    return Finding("unexplained", message, (), tuple(sorted(views)), columns)
