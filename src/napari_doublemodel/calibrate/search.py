"""Searching for a geometry that nobody gave: the arc, the fan with its direction of rotation, and the axis.

Many starts are tried on the coarse fit, the best few are refined, and the winner is simplified.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_doublemodel.base.arrays import F32, Mask
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.calibrate.arcs import round_scales, scale_for_arc, try_scales
from napari_doublemodel.calibrate.axis import find_axis
from napari_doublemodel.calibrate.coarse_fit import WIDE_OBJECT, CoarseFit, FitResult, best_of
from napari_doublemodel.calibrate.pose import Pose, pose_of
from napari_doublemodel.calibrate.refine import helps, misfit_ratio, refine
from napari_doublemodel.calibrate.signal import fit_self_absorption
from napari_doublemodel.calibrate.simplest import Tolerance, simplest_pose
from napari_doublemodel.preprocess.binning import Bins
from napari_doublemodel.preprocess.edges import covered_sides
from napari_doublemodel.scan.angles import is_short_arc
from napari_doublemodel.scan.geometry import Geometry, axis_column

ARCS_DEG = (*range(150, 420, 15), *range(420, 721, 25))
"""The arcs that the search starts from."""
# Shorter arcs fit more and more of any data, so they are tried only to see whether the search has run out of its range.
_SHORTER_ARCS_DEG = (60, 75, 90, 105, 120, 135)
# The half-fan that is tried first, in either direction of rotation.
_USUAL_FAN_DEG = 10.0
# The number of starts that are refined.
_STARTS = 4
# A misfit this much above the least is two standard errors away.
_TWO_SIGMAS = 1.08
# Arcs within this share of each other are the same answer.
_SAME_ARC = 0.05


@dataclass(frozen=True)
class Unknowns:
    """What the search is to find."""

    n_steps: float | None
    """The steps from the first view to the last, if the arc is unknown."""
    fan: bool
    direction: bool
    axis: bool

    @property
    def names(self) -> list[str]:
        """The parameters of a pose that vary."""
        wanted = {"angle_scale": self.n_steps, "inverse_distance": self.fan, "axis_column": self.axis}
        return [name for name, is_unknown in wanted.items() if is_unknown]


@dataclass(frozen=True, eq=False)
class SearchResult:
    """The best pose, and how sure it is."""

    fit: CoarseFit
    result: FitResult
    errors: dict[str, float]
    """Two standard errors of the pose's values."""
    direction_is_sure: bool
    rival: Pose | None = None
    """A clearly different arc that fits as well."""


def _is_worse(misfit: float, least: float) -> bool:
    return misfit_ratio(least, misfit) > _TWO_SIGMAS


def _usual_inverse_distance(n_columns: float) -> float:
    return math.tan(math.radians(_USUAL_FAN_DEG)) / (n_columns / 2)


def _arcs_differ(a: Pose, b: Pose, share: float) -> bool:
    return abs(a.angle_scale / b.angle_scale - 1) > share


def _starting_fans(given: Pose, n_columns: int, unknowns: Unknowns) -> list[float]:
    fans = [0.0, _usual_inverse_distance(n_columns)] if unknowns.fan else [given.inverse_distance]
    if unknowns.direction:
        fans += [-fan for fan in fans if fan]
    return fans


def _starting_axes(
    fit: CoarseFit, sinogram: F32, geometry: Geometry, unknowns: Unknowns, overflows: bool
) -> list[float]:
    """Part of an object has no centre of mass, so opposite rays propose the axis, for the usual arcs."""
    given = pose_of(geometry)
    columns = [given.axis_column]
    if not unknowns.axis or (unknowns.n_steps is not None and not overflows):
        return columns
    scales = [1.0] if unknowns.n_steps is None else [scale_for_arc(given, unknowns.n_steps, arc) for arc in (360, 180)]
    for scale in scales:
        scaled = replace(geometry, angles_deg=given.angles_deg * scale)
        column = axis_column(replace(scaled, offset_px=find_axis(sinogram, scaled, overflows).offset_px))
        if min(abs(column - each) for each in columns) > fit.detector.cell_width:
            columns.append(column)
    return columns


def _best_starts(fit: CoarseFit, sinogram: F32, geometry: Geometry, unknowns: Unknowns) -> Job[list[FitResult]]:
    """The best first, and no two alike."""
    given = pose_of(geometry)
    overflows = any(covered_sides(sinogram))
    scales = [1.0] if unknowns.n_steps is None else [scale_for_arc(given, unknowns.n_steps, arc) for arc in ARCS_DEG]
    columns = _starting_axes(fit, sinogram, geometry, unknowns, overflows)
    by_centre_of_mass = unknowns.axis and not overflows and len(columns) == 1
    tried: list[FitResult] = []
    for column in columns:
        for fan in _starting_fans(given, sinogram.shape[1], unknowns):
            pose = replace(given, axis_column=column, inverse_distance=fan)
            tried += yield from try_scales(fit, sinogram, pose, scales, with_axis=by_centre_of_mass)

    def differ(a: Pose, b: Pose) -> bool:
        return _arcs_differ(a, b, 2 * _SAME_ARC) if unknowns.n_steps else a.inverse_distance != b.inverse_distance

    distinct: list[FitResult] = []
    for start in sorted(tried, key=lambda each: each.misfit):
        if all(differ(start.pose, other.pose) for other in distinct):
            distinct.append(start)
    return distinct[:_STARTS]


def _simplified(fit: CoarseFit, start: FitResult, names: Sequence[str], n_steps: float | None) -> Job[SearchResult]:
    """The best pose near `start`, with a round arc and a parallel beam wherever they fit as well."""

    def preferred(name: str, pose: Pose, error: float) -> list[float]:
        if name == "angle_scale":
            return round_scales(pose, n_steps or 1, error)
        if name == "inverse_distance" and abs(pose.inverse_distance) < 4 * error:
            return [0.0]
        return []

    free = [*names, "hardening"]
    estimate = yield from refine(fit, start, free)
    tolerance = Tolerance(_is_worse, accepts_slight=False)
    best = yield from simplest_pose(fit, estimate, free, {name: partial(preferred, name) for name in names}, tolerance)
    direction_is_sure = _is_worse(fit.solve(best.pose.reversed()).misfit, best.misfit)
    return SearchResult(fit, best, {name: 2 * error for name, error in estimate.errors.items()}, direction_is_sure)


def _refined(fit: CoarseFit, start: FitResult, unknowns: Unknowns) -> Job[FitResult]:
    free = [*unknowns.names, "hardening"]
    end = (yield from refine(fit, start, free, 8)).result
    if unknowns.direction and not unknowns.fan and end.pose.inverse_distance:
        # A known fan cannot pass through zero to the other direction.
        other = yield from refine(fit, fit.solve(end.pose.reversed()), free, 3)
        return best_of([end, other.result])
    return end


def is_within_range(pose: Pose) -> bool:
    """Whether the pose's arc is among those that the search covers."""
    return bool(0.9 * ARCS_DEG[0] < np.ptp(pose.scaled_angles_deg) < 1.1 * ARCS_DEG[-1])


def _shorter_arc(fit: CoarseFit, sinogram: F32, best: FitResult, unknowns: Unknowns) -> Job[FitResult | None]:
    """A fit below the range of the search, if `best` is near the end of that range and such a one is no worse."""
    assert unknowns.n_steps is not None
    if np.ptp(best.pose.scaled_angles_deg) > 180:
        return None
    fit = fit.patient()  # a short arc converges slowly, which would count against it
    best = fit.solve(best.pose)
    scales = [scale_for_arc(best.pose, unknowns.n_steps, arc) for arc in _SHORTER_ARCS_DEG]
    shorter = (yield from try_scales(fit, sinogram, best.pose, scales, with_axis=False))[0]
    if is_short_arc(best.pose.scaled_angles_deg):
        return None if _is_worse(shorter.misfit, best.misfit) else shorter
    return shorter if shorter.misfit < best.misfit else None  # a half turn is usual, so it wins a tie


def _with_self_absorption(
    fit: CoarseFit, geometry: Geometry, found: SearchResult, unknowns: Unknowns
) -> Job[SearchResult]:
    """An emission scan that absorbs its own signal would pass for a very wide fan."""
    pose = replace(pose_of(geometry), axis_column=found.result.pose.axis_column)
    scales = [1.0] if unknowns.n_steps is None else [scale_for_arc(pose, unknowns.n_steps, arc) for arc in (180, 360)]
    ends = []
    for scale in scales:
        ends.append((yield from fit_self_absorption(fit, replace(pose, angle_scale=scale))))
    best = best_of(ends)
    if fit.is_unexplained(best) or not helps(found.result.misfit, best.misfit):
        return found
    return (yield from _simplified(fit, best, unknowns.names, unknowns.n_steps))


def search_sinogram(sinogram: F32, geometry: Geometry, unknowns: Unknowns) -> Job[SearchResult]:
    """Find the unknowns from one row of line integrals. The rest is the geometry's."""
    object_width = WIDE_OBJECT if all(covered_sides(sinogram)) else 1.0
    fit = CoarseFit(sinogram, object_width)
    ends = []
    for start in (yield from _best_starts(fit, sinogram, geometry, unknowns)):
        ends.append((yield from _refined(fit, start, unknowns)))
    if unknowns.n_steps:
        ends = [end for end in ends if is_within_range(end.pose)] or ends

    # A near miss at a half or a whole turn may be one that the usual fit is too coarse for.
    fit = CoarseFit(sinogram, object_width, 2)
    ends = sorted((fit.solve(end.pose) for end in ends), key=lambda end: end.misfit)
    found = yield from _simplified(fit, ends[0], unknowns.names, unknowns.n_steps)
    if geometry.beam == "parallel" and fit.is_unexplained(found.result):
        found = yield from _with_self_absorption(fit, geometry, found, unknowns)
    if unknowns.n_steps and (shorter := (yield from _shorter_arc(fit, sinogram, found.result, unknowns))):
        return replace(found, result=shorter)
    for end in ends:
        if _arcs_differ(end.pose, found.result.pose, _SAME_ARC) and not _is_worse(end.misfit, found.result.misfit):
            return replace(found, rival=end.pose)
    return found


def search_whole_views(
    of_row: SearchResult, row_binning: int, views: F32, bins: Bins, which: Mask, n_steps: float | None
) -> Job[SearchResult]:
    """A second opinion on the fan and the arc, where one row shows too little. It is taken if it is surer.

    `of_row` is from a sinogram with `row_binning`. `views` are [view, row, column] in `bins`, and `which` marks them
    among that sinogram's. `n_steps` is theirs, if the arc is unknown.
    """
    row_pose = of_row.result.pose
    _, n_rows, n_columns = views.shape
    scale = bins.width / row_binning
    pose = replace(
        row_pose,
        angles_deg=row_pose.angles_deg[which],
        axis_column=(row_pose.axis_column + 0.5) / scale - 0.5,
        inverse_distance=_usual_inverse_distance(n_columns),
        central_row=(n_rows - 1) / 2,
        pixel_aspect=bins.height / bins.width,
    )
    names = ["inverse_distance", "central_row", "tilt_deg"]
    if n_steps:
        names.insert(0, "angle_scale")
    fit = CoarseFit(views, of_row.fit.object_width)
    start = yield from refine(fit, best_of([fit.solve(pose), fit.solve(pose.reversed())]), names)
    in_3d = yield from _simplified(fit, start.result, names, n_steps)

    errors = {
        "inverse_distance": in_3d.errors["inverse_distance"] / scale,
        "angle_scale": in_3d.errors.get("angle_scale", 0),
    }
    if errors["inverse_distance"] >= of_row.errors["inverse_distance"]:
        return of_row
    found = in_3d.result.pose
    row_pose = replace(row_pose, inverse_distance=found.inverse_distance / scale, angle_scale=found.angle_scale)
    result = replace(of_row.result, pose=row_pose)
    return replace(of_row, result=result, errors=of_row.errors | errors, direction_is_sure=in_3d.direction_is_sure)
