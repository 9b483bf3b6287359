"""How the detector lies, from an overview of whole views."""

from dataclasses import dataclass, replace

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.prepare.evidence.fit import Fit, Pose, pose_of
from napari_doublemodel.prepare.evidence.trial import ratio
from napari_doublemodel.prepare.first_look import Overview
from napari_doublemodel.prepare.geometry.axis import Axis
from napari_doublemodel.prepare.geometry.detector import Detector
from napari_doublemodel.prepare.geometry.diagnosis import Diagnosis, diagnose, least_columns
from napari_doublemodel.prepare.geometry.field import width_of
from napari_doublemodel.prepare.geometry.shifts import aligned, lift, shifted
from napari_doublemodel.prepare.geometry.tilt import find_column, find_tilt
from napari_doublemodel.scan.geometry import Geometry


@dataclass(frozen=True, eq=False)
class Lean:
    tilt_deg: float | None
    """What the data show; None where they cannot tell."""
    axis: Axis | None = None
    diagnosis: Diagnosis | None = None
    rises: dict[int, float] | None = None
    """By the file's view, how far it lies below its place, in the file's rows."""


def _pose(overview: Overview, geometry: Geometry, detector: Detector) -> Pose:
    bins = overview.bins
    return replace(
        pose_of(geometry),
        row=(detector.central_row + 0.5) / bins.height - 0.5,
        tilt_deg=detector.tilt_deg,
        slant_deg=detector.slant_deg,
        aspect=detector.aspect * bins.height / bins.width,
    )


def is_notable(tilt_deg: float, n_rows: int, n_columns: int) -> bool:
    return abs(tilt_deg) > max(0.25, np.rad2deg(4 * least_columns(n_columns) / n_rows))


def glance(overview: Overview, geometry: Geometry, detector: Detector, n_rows: int) -> Lean:
    """Only a tilt that matters, and that the small fit confirms. `geometry` is the overview's."""
    tilt_deg = find_tilt(overview.data, overview.bins, np.array(overview.bins.rows), geometry, detector)
    if tilt_deg is None or not is_notable(tilt_deg, n_rows, geometry.n_bins):
        return Lean(None)
    fit = Fit(overview.data, width_of(geometry))
    pose = _pose(overview, geometry, detector)
    return Lean(
        tilt_deg if ratio(fit.solve(pose).misfit, fit.solve(replace(pose, tilt_deg=tilt_deg)).misfit) < 1 else None
    )


def find_lean(
    overview: Overview,
    geometry: Geometry,
    detector: Detector,
    occupied: Array,
    span_steps: float | None,
    *,
    tilt_typed: bool,
    find_axis: bool,
    align: bool,
    solid: bool,
    thorough: bool,
) -> Job[Lean]:
    """Symmetry proposes a tilt, and a small fit in 3D tries it against all else that could be wrong.

    That takes a `solid` scan: one cone or a parallel beam, rather than a stack of separate fans.
    """
    data = overview.data
    bins = overview.bins
    diagnosis = None
    rises = None
    tilt_deg = find_tilt(data, bins, occupied, geometry, replace(detector, tilt_deg=0.0))
    if solid:
        names = ["column", "stretch", "convergence", *["row", "slant_deg"] * (geometry.beam == "fan"), "tilt_deg"]
        given = _pose(overview, geometry, detector if tilt_typed else replace(detector, tilt_deg=tilt_deg or 0.0))
        diagnosis = yield from diagnose(data, given, width_of(geometry), names, span_steps, thorough=thorough)
        diagnosis, shown = replace(diagnosis, binning=(bins.height, bins.width)), diagnosis.fitted.pose
        if align:
            fit = Fit(data, width_of(geometry), 1.5)
            shown = (yield from aligned(fit, fit.solve(shown), 8)).pose
        if shown.shifts is not None:
            # Drift can look like a tilt, so symmetry is asked again once the views are in line.
            block = np.array([shifted(row, shown.shifts[:, 1]) for row in data.swapaxes(0, 1)])
            lift(block, shown.shifts[:, 0])
            data = block.swapaxes(0, 1)
            down = shown.shifts[:, 0] * bins.height
            rises = dict(zip(overview.views.tolist(), down, strict=True)) if down.std() > least_columns(0) / 4 else None
            tilt_deg = find_tilt(data, bins, occupied, geometry, replace(detector, tilt_deg=0.0))
        elif shown.tilt_deg != given.tilt_deg and (
            tilt_deg is None or abs(shown.tilt_deg - tilt_deg) > 2 * diagnosis.errors["tilt_deg"]
        ):
            tilt_deg = round(shown.tilt_deg, 2) * is_notable(shown.tilt_deg, len(bins.rows), 0) + 0.0
    detector = detector if tilt_typed else replace(detector, tilt_deg=tilt_deg or 0.0)
    # Turning about a column that is not quite the axis leaves the axis upright, and nearly where it was.
    return Lean(
        tilt_deg, find_column(data, bins, occupied, geometry, detector) if find_axis else None, diagnosis, rises
    )
