"""Checks of the geometry against the data. What the user typed is checked, and never overruled."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.prepare.axis import backward
from napari_doublemodel.prepare.centre import LEAST_ARC_DEG, band_axis, opposite_mismatch
from napari_doublemodel.prepare.checks.subject import Subject
from napari_doublemodel.prepare.coarse import inconsistency, sharp_misfit
from napari_doublemodel.prepare.jitter import jumps, shifted
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.geometry import DEFAULT_GRID_PX, Geometry, arc_deg

# Shares of the data that no image explains. Hardening and scatter leave less than the first in sound scans, so
# only from there are other geometries tried. From the second, the scan is reported even if none fits.
_SUSPECT, _UNEXPLAINED = 0.012, 0.04
# Wrong angles that leave this much can have misled the search for the axis.
_MISLEADING = 0.02
# A slow drift harms the image less than other misfits of its size, and is reported only from here.
_DRIFTED = 0.08
# Another geometry is named only if it leaves less than this share of the misfit.
_BETTER = 0.5
# The least error of the axis that is reported, in pixels of the default grid or of the detector.
_LEAST_OFFSET_PX = 0.4
# From this arc, enough rays have an opposite to show the sense of rotation.
_OVERLAPPING_DEG = 200
# Less than the first is a whole turn in radians, and more than the second is more than a turn.
_LEAST_SPAN_DEG, _MOST_SPAN_DEG = 7, 365
# Misfits that differ by less than this are alike.
_ALIKE = 0.001
# Readings whose arcs differ by less than this many steps are neighbours.
_NEIGHBOUR_STEPS = 1.5
# An arc this near a half or a whole turn is that already.
_SAME_ARC_DEG = 4
# From this share of the detector's width, an error of the axis is large.
_LARGE_OFFSET = 0.02
# Aligning the views explains a misfit if it leaves less than this share of it.
_ALIGNED = 0.75


def _with_its_axis(subject: Subject, geometry: Geometry) -> Geometry:
    """An axis that was found for the wrong angles says nothing about the right ones."""
    if not subject.axis_found or arc_deg(geometry.angles_deg) < LEAST_ARC_DEG:
        return geometry
    order = np.argsort(geometry.angles_deg)
    ordered = replace(geometry, angles_deg=np.array(geometry.angles_deg)[order])
    return replace(geometry, offset_px=band_axis(subject.sinogram[order], ordered, subject.covered).offset_px)


def _implausible(subject: Subject) -> bool:
    if subject.steps_deg is None or subject.places is None:
        return False
    return not _LEAST_SPAN_DEG < abs(subject.steps_deg[1]) * subject.places.max() < _MOST_SPAN_DEG


def _rival_steps(subject: Subject) -> Iterator[tuple[float, str]]:
    """Other readings of a first angle and a step: the step in degrees, and what it would mean."""
    assert subject.steps_deg is not None
    assert subject.places is not None
    (first, step), last = subject.steps_deg, float(subject.places.max())
    if abs(step) * last > _MOST_SPAN_DEG:
        yield (step - first) / last, f"Is {step:g} the last angle, rather than the step?"
    if abs(step) * last < _LEAST_SPAN_DEG:
        yield float(np.rad2deg(step)), "Is the step in radians?"
    for turn in (180, 360):
        for count in (last + 1, last):
            if abs(abs(step) * count - turn) > _SAME_ARC_DEG:
                yield np.copysign(turn / count, step), f"Do the views cover {turn}°?"


class _Reading(NamedTuple):
    step_deg: float
    question: str
    geometry: Geometry
    misfit: float


def _among_neighbours(sinogram: F32, best: _Reading, tried: list[_Reading]) -> _Reading:
    """Only a sharp image shows whether the arc is one step longer, so that the last view repeats the first."""
    near = [each for each in tried if abs(each.step_deg / best.step_deg - 1) * len(sinogram) < _NEIGHBOUR_STEPS]
    if len(near) == 1:
        return best
    misfits = [
        sharp_misfit(sinogram, replace(each.geometry, offset_px=best.geometry.offset_px)) * (1 + _ALIKE * rank)
        for rank, each in enumerate(near)
    ]
    return near[int(np.argmin(misfits))]


def _angles(subject: Subject) -> Finding | None:
    if subject.steps_deg is None or subject.places is None:
        return None
    (first, step), sense = subject.steps_deg, -1 if subject.options.reverse else 1
    implausible = _implausible(subject)
    if not implausible and subject.inconsistency < _SUSPECT:
        return None
    # In the file's order, so that thinning keeps the views even under every reading.
    order = np.argsort(subject.places)
    ordered = replace(subject, sinogram=subject.sinogram[order])
    tried: list[_Reading] = []
    for rival, question in _rival_steps(subject):
        geometry = replace(subject.geometry, angles_deg=sense * (first + rival * subject.places[order]))
        if subject.axis_found and subject.inconsistency > _MISLEADING:
            geometry = _with_its_axis(ordered, geometry)
        # Of readings that fit alike, the first is the likelier.
        misfit = inconsistency(ordered.sinogram, geometry) + _ALIKE * len(tried)
        tried.append(_Reading(rival, question, geometry, misfit))
    bar = min(_UNEXPLAINED, _BETTER * subject.inconsistency + _ALIKE * (len(tried) + 2 * implausible))
    if not tried or (best := min(tried, key=lambda each: each.misfit)).misfit > bar:
        return None
    best = _among_neighbours(ordered.sinogram, best, tried)
    text = f"{first:g}:{best.step_deg:.8g}"
    message = f"The data do not fit steps of {step:g}°, and do fit steps of {best.step_deg:.4g}°. {best.question}"
    return Finding(
        "angles",
        message,
        ("--angles", text, "--angle-unit", "deg") if subject.options.angle_unit else ("--angles", text),
    )


def _sense(subject: Subject) -> Finding | None:
    geometry = subject.geometry
    if geometry.beam != "fan":
        return None
    other = backward(geometry)
    wrong = arc_deg(geometry.angles_deg) > _OVERLAPPING_DEG and (
        opposite_mismatch(subject.sinogram, other) < _BETTER * opposite_mismatch(subject.sinogram, geometry)
    )
    if not wrong and subject.inconsistency > _SUSPECT / 3:
        other = _with_its_axis(subject, other) if arc_deg(geometry.angles_deg) < 360 else other
        wrong = inconsistency(subject.sinogram, other) < _BETTER * subject.inconsistency - _ALIKE
    if not wrong:
        return None
    message = "The data fit much better with the object turning the other way. As it is, walls come out doubled."
    return Finding("rotation", message, ("--no-reverse" if subject.options.reverse else "--reverse",))


def _offset(subject: Subject) -> Finding | None:
    geometry = subject.geometry
    if subject.axis_found or arc_deg(geometry.angles_deg) < LEAST_ARC_DEG:
        return None
    axis = band_axis(subject.sinogram, geometry, subject.covered)
    error_px = abs(axis.offset_px - geometry.offset_px)
    least_px = _LEAST_OFFSET_PX * max(geometry.binning, geometry.n_bins / DEFAULT_GRID_PX)
    if axis.doubt or error_px < least_px:
        return None
    moved = replace(geometry, offset_px=axis.offset_px)
    # A small error hides in the blur of the test of consistency, but a large one must show there too.
    if error_px > _LARGE_OFFSET * geometry.n_bins and inconsistency(subject.sinogram, moved) > subject.inconsistency:
        return None
    message = (
        f"The data show the axis at an offset of {axis.offset_px:+.2f} px, and {geometry.offset_px:+.2f} px is in use. "
        "Edges come out doubled or as small arcs."
    )
    return Finding("axis-offset", message, ("--offset", f"{axis.offset_px:g}"))


def wrong_geometry(subject: Subject) -> Finding | None:
    if offset := _offset(subject):
        # With the axis where the data put it, the angles or the sense may turn out to be the real cause.
        moved = replace(subject, geometry=replace(subject.geometry, offset_px=float(offset.remedy[1])))
        if moved.inconsistency < _SUSPECT:
            return offset
    sense = _sense(subject)
    if sense and not _implausible(subject) and inconsistency(subject.sinogram, backward(subject.geometry)) < _SUSPECT:
        return sense
    return _angles(subject) or sense or offset


def short_arc(subject: Subject) -> Finding | None:
    if (arc := arc_deg(subject.geometry.angles_deg)) >= LEAST_ARC_DEG:
        return None
    return Finding(
        "short-arc",
        f"The views cover only {arc:.0f}°. Edges along the directions that are missing cannot be seen, so shapes "
        "smear across them. What you know of the sample helps: its outline (--support), and the attenuation of its "
        "densest material (--max-attenuation).",
    )


def unexplained(subject: Subject) -> Finding | None:
    if not subject.level or subject.inconsistency < _UNEXPLAINED:
        return None
    if subject.options.stripes and inconsistency(subject.sinogram, subject.geometry, stripes=1.0) < _UNEXPLAINED:
        return None  # the faint stripes, which are solved for with the image
    aligned = shifted(subject.sinogram, jumps(subject.sinogram, subject.geometry)[0])
    if inconsistency(aligned, subject.geometry) < min(_UNEXPLAINED, _ALIGNED * subject.inconsistency):
        message = "The object drifts sideways during the scan, which blurs every edge."
        return Finding("misaligned-views", message, ("--align",)) if subject.inconsistency > _DRIFTED else None
    suspects = "the source distances, the pitch, " if subject.geometry.beam == "fan" else "the kind of beam, "
    return Finding(
        "unexplained",
        f"No image explains {subject.inconsistency:.0%} of the data, and no check found why. The twins can agree on "
        f"a wrong image. Look over {suspects}the angles and the axis order, and whether the sample moved.",
    )
