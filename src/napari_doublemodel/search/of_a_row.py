"""The arc, the fan with its sense, and the axis: all that shapes a slice."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.prepare.evidence.fit import Fit, Fitted, Pose, pose_of
from napari_doublemodel.prepare.evidence.trial import ratio, refine
from napari_doublemodel.prepare.geometry.axis import find_axis
from napari_doublemodel.prepare.geometry.diagnosis import best_arcs, round_stretches, simplest
from napari_doublemodel.prepare.readings.air import covered_sides
from napari_doublemodel.scan.geometry import Geometry, axis_column

ARCS_DEG = (*range(150, 420, 15), *range(420, 721, 25))
# The fan that is tried first, with either sense, and how many of the best starts are refined.
_USUAL_FAN_DEG = 10.0
_STARTS = 4
# A misfit this much above the least is two standard errors away.
_TWO_SIGMAS = 1.08
_SAME_ARC = 0.05


@dataclass(frozen=True, eq=False)
class Shape:
    """`errors` are two standard errors of the pose's values."""

    fit: Fit
    fitted: Fitted
    errors: dict[str, float]
    sense_is_sure: bool
    rival: Pose | None = None
    """A clearly different arc that fits as well."""


def _worse(other: float, least: float) -> bool:
    return ratio(least, other) > _TWO_SIGMAS


def _starts(
    fit: Fit, sinogram: F32, geometry: Geometry, span_steps: float | None, fans: Sequence[float], *, find_column: bool
) -> Job[list[Fitted]]:
    """The best first, and no two alike."""
    given = pose_of(geometry)
    covered = any(covered_sides(sinogram))
    unit = 1 if span_steps is None else span_steps / (span_steps + 1) / float(np.ptp(given.angles_deg))
    stretches = [1.0] if span_steps is None else [arc * unit for arc in ARCS_DEG]
    columns = [given.column]
    if find_column and (covered or span_steps is None):
        # Part of an object has no centre of mass, so opposite rays propose the axis for the usual arcs.
        for stretch in [1.0] if span_steps is None else (360 * unit, 180 * unit):
            turned = replace(geometry, angles_deg=given.angles_deg * stretch)
            column = axis_column(replace(turned, offset_px=find_axis(sinogram, turned, covered).offset_px))
            columns += [column] * bool(min(abs(column - each) for each in columns) > fit.cell[1])
    tried: list[Fitted] = []
    for column in columns:
        for fan in fans:
            pose = replace(given, column=column, convergence=fan)
            tried += yield from best_arcs(
                fit, sinogram, pose, stretches, with_axis=find_column and not covered and len(columns) == 1
            )
    distinct: list[Fitted] = []
    for each in sorted(tried, key=lambda each: each.misfit):
        if not any(
            abs(each.pose.stretch / other.pose.stretch - 1) < 2 * _SAME_ARC
            and (span_steps or each.pose.convergence == other.pose.convergence)
            for other in distinct
        ):
            distinct.append(each)
    return distinct[:_STARTS]


def settled(fit: Fit, start: Fitted, names: Sequence[str], span_steps: float | None) -> Job[Shape]:
    """The best pose near `start`, with a round arc and a parallel beam wherever they fit as well."""
    preferred: dict[str, Callable[[Pose, float], Sequence[float]]] = {
        "stretch": lambda pose, error: round_stretches(pose, span_steps or 1, error),
        "convergence": lambda pose, error: [0.0] if abs(pose.convergence) < 4 * error else [],
    }
    preferred = {name: preferred.get(name, lambda pose, error: []) for name in names}
    best, errors = yield from simplest(fit, start, preferred, _worse, least_px=None)
    flipped = fit.solve(replace(best.pose, convergence=-best.pose.convergence))
    return Shape(fit, best, {name: 2 * each for name, each in errors.items()}, _worse(flipped.misfit, best.misfit))


def usual_convergence(columns: float) -> float:
    return math.tan(math.radians(_USUAL_FAN_DEG)) / (columns / 2)


def find_shape(
    sinogram: F32, geometry: Geometry, span_steps: float | None, *, fan: bool, sense: bool, column: bool
) -> Job[Shape]:
    """Find the arc if there are `span_steps`, and whichever of the others is asked for. The rest is the geometry's."""
    given = pose_of(geometry)
    width = 1.5 if all(covered_sides(sinogram)) else 1.0
    usual = usual_convergence(sinogram.shape[1])
    sizes = [0.0, usual] if fan else [given.convergence]
    fans = list(dict.fromkeys([*sizes, *([-size for size in sizes] if sense else [])]))
    fit = Fit(sinogram, width)
    names = [*["stretch"] * bool(span_steps), *["convergence"] * fan, *["column"] * column]
    ends = []
    for start in (yield from _starts(fit, sinogram, geometry, span_steps, fans, find_column=column)):
        end = (yield from refine(fit, start, [*names, "bend"], 8)).fitted
        if sense and not fan and given.convergence:
            other = fit.solve(replace(end.pose, convergence=-end.pose.convergence))
            end = min(end, (yield from refine(fit, other, [*names, "bend"], 3)).fitted, key=lambda each: each.misfit)
        ends.append(end)
    span_deg = float(np.ptp(given.angles_deg))
    ends = [each for each in ends if not span_steps or each.pose.stretch * span_deg > 0.9 * ARCS_DEG[0]] or ends
    # A near miss at a half or a whole turn may be one that the small fit is too coarse for.
    fit = Fit(sinogram, width, 2)
    ends = sorted((fit.solve(each.pose) for each in ends), key=lambda each: each.misfit)
    shape = yield from settled(fit, ends[0], names, span_steps)
    rivals = [each for each in ends if abs(each.pose.stretch / shape.fitted.pose.stretch - 1) > _SAME_ARC]
    alike = [each.pose for each in rivals if not _worse(each.misfit, shape.fitted.misfit)]
    return replace(shape, rival=alike[0] if alike else None)
