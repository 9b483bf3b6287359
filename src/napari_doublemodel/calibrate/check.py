"""Checking a given geometry against its data: what is the simplest change that explains the scan?"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.calibrate.alignment import WOBBLE, centre_of_mass_jumps, match_projections
from napari_doublemodel.calibrate.arcs import round_scales, scale_for_arc, try_scales
from napari_doublemodel.calibrate.coarse_fit import UNEXPLAINED, CoarseFit, FitResult, best_of
from napari_doublemodel.calibrate.field import object_width_of
from napari_doublemodel.calibrate.pose import Pose, pose_of
from napari_doublemodel.calibrate.refine import MISFIT_FLOOR, Estimate, helps, refine
from napari_doublemodel.calibrate.signal import explains_instead, fit_self_absorption
from napari_doublemodel.calibrate.simplest import Tolerance, is_slight, simplest_pose
from napari_doublemodel.scan.angles import is_short_arc
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.grid import DEFAULT_GRID_PX

# An error that moves the views by less, in pixels of the default grid or of the detector, is not reported.
_NOTABLE_PX = 0.4
# A misfit is noise alone below this many times what noise is expected to leave.
_NOISE_MARGIN = 1.25
# On a wider detector, small jumps show only in a finer fit.
_WIDE_DETECTOR = 200
# The arcs that are tried where the given one explains nothing, and the limits of any that is plausible.
_OTHER_ARCS_DEG = range(160, 400, 20)
_PLAUSIBLE_SPAN_DEG = (20, 730)


@dataclass(frozen=True, eq=False)
class GeometryCheck:
    """What the data say of a given pose."""

    fit: CoarseFit
    given: Pose
    result: FitResult
    """Under the pose that the data show. That differs from the given one only where it clearly helps."""
    errors: Mapping[str, float]
    """Standard errors. It is empty where the given pose fitted so well that nothing was varied."""
    binning: tuple[float, float] = (1, 1)
    """The file's rows and columns in each of the pose's."""


def notable_shift_px(n_columns: int) -> float:
    """The smallest move of the views that counts, in columns of a detector that has so many."""
    return _NOTABLE_PX * max(1, n_columns / DEFAULT_GRID_PX)


def with_jumps(fit: CoarseFit, sinogram: F32, start: FitResult) -> FitResult:
    """With the jumps of the centre of mass, if they help.

    They show without any geometry, and would hide a wrong one.
    """
    shifts = centre_of_mass_jumps(sinogram, start.pose)
    if not shifts[:, 1].std() > notable_shift_px(sinogram.shape[1]):
        return start
    shifted = replace(start.pose, shifts=shifts)
    judge = CoarseFit(sinogram, fit.object_width, 2) if sinogram.shape[1] > _WIDE_DETECTOR else fit
    if helps(judge.solve(start.pose).typical_misfit, judge.solve(shifted).typical_misfit):
        return fit.solve(shifted)
    return start


def with_other_direction(fit: CoarseFit, start: FitResult) -> FitResult:
    """With the object turning the other way, if that helps."""
    other = fit.solve(start.pose.reversed())
    return other if helps(start.misfit, other.misfit) else start


def is_noise_alone(fit: CoarseFit, result: FitResult) -> bool:
    """Whether the misfit leaves nothing to explain."""
    return result.misfit < _NOISE_MARGIN * math.hypot(fit.noise_misfit, MISFIT_FLOOR)


def with_other_arc(fit: CoarseFit, sinogram: F32, start: FitResult, n_steps: float) -> Job[FitResult]:
    """With a quite different step between the views, in either direction of rotation, if that helps."""
    scales = [scale_for_arc(start.pose, n_steps, arc) for arc in _OTHER_ARCS_DEG]
    scales.append(1 / n_steps)  # the last angle was typed as the step
    scales.append(np.rad2deg(1))  # the step was in radians
    least_deg, most_deg = _PLAUSIBLE_SPAN_DEG
    scales = [scale for scale in scales if least_deg < scale * np.ptp(start.pose.angles_deg) < most_deg]

    poses = [replace(start.pose, shifts=None)]
    if start.pose.inverse_distance:
        poses.append(poses[0].reversed())
    best = start
    for pose in poses:
        other = (yield from try_scales(fit, sinogram, pose, scales, with_axis=True))[0]
        if helps(best.misfit, other.misfit):
            best = other
    return best


def shifts_help(fit: CoarseFit, unshifted: FitResult, shifted: FitResult) -> bool:
    """Whether the shifts that matching found are large enough to count, and explain clearly more."""
    shifts = shifted.pose.shifts
    if shifts is None or not shifts.std(axis=0).max() > notable_shift_px(fit.detector.n_columns):
        return False
    # The fit of a truncated scan settles slowly, and shifts would stand in for what it has not found yet.
    if fit.object_width > 1 and not shifted.misfit < unshifted.misfit / 2:
        return False
    return helps(unshifted.misfit, shifted.misfit) and helps(unshifted.typical_misfit, shifted.typical_misfit)


def _with_matching(fit: CoarseFit, starts: Sequence[FitResult], free: list[str]) -> Job[tuple[FitResult, list[str]]]:
    """The first of `starts`, with shifted views if that helps from any of them. Also the values that are then free."""
    best = starts[0]
    matched = []
    for start in dict.fromkeys(starts):
        matched.append((yield from match_projections(fit, start)))
    shifted = best_of(matched)
    if best.pose.shifts is None and not shifts_help(fit, best, shifted):
        return best, free
    if best.pose.inverse_distance:
        free = free + WOBBLE
    refined = yield from refine(fit, shifted, free)
    return (yield from match_projections(fit, refined.result)), free


def preferred_values(given: Pose, name: str, n_steps: float | None, pose: Pose, error: float) -> list[float]:
    """The given value of a parameter, and after it those of the usual mistakes."""
    own = getattr(given, name)
    if name == "inverse_distance" and own:
        return [own, -own, 0.0]
    if name == "angle_scale" and n_steps:
        return [own, *round_scales(pose, n_steps, error)]
    return [own]


def only_eases_another_cause(fit: CoarseFit, unchanged: FitResult, changed: FitResult) -> bool:
    """Some change always eases a misfit that has another cause, such as a sample that moved or is partly unseen."""
    has_another_cause = fit.object_width > 1 or fit.is_unexplained(changed)
    return has_another_cause and changed.misfit > unchanged.misfit / 2


def only_speeds_the_fit(fit: CoarseFit, unchanged: FitResult, changed: FitResult, names: Sequence[str]) -> bool:
    """Whether a change gains nothing once the fit has settled.

    Ten steps do not settle an object that is taller than a wide cone. A narrower cone then seems to fit better.
    """
    if fit.detector.n_rows == 1 or changed.pose.shifts is not None:
        return False
    if all(getattr(changed.pose, name) == getattr(unchanged.pose, name) for name in names):
        return False
    before, after = (fit.patient().solve(each.pose).misfit for each in (unchanged, changed))
    return not helps(before, after)


def as_another_signal(fit: CoarseFit, given: Pose, best: FitResult) -> Job[tuple[CoarseFit, FitResult]]:
    """The given geometry with a signed image or with self-absorption, if that explains the data far better.

    `best` is the best that any geometry does with attenuation. It is returned where neither does.
    """
    signed = fit.signed()
    trial = signed.solve(given)
    if helps(best.misfit, trial.misfit) and explains_instead(fit, trial, fit.patient().solve(best.pose)):
        return signed, trial
    if fit.is_unexplained(best) and not given.inverse_distance:
        trial = yield from fit_self_absorption(fit, given)
        if explains_instead(fit, trial, best):
            return fit, trial
    return fit, best


def check_geometry(
    data: F32, given: Pose, object_width: float, names: Sequence[str], n_steps: float | None, *, thorough: bool = False
) -> Job[GeometryCheck]:
    """Vary the named values of a pose, each with all the others free.

    `data` is [view, column] or [view, row, column]. `n_steps` counts the steps from the first view to the last, if they
    are even. A `thorough` check varies even a pose that fits, to get its errors.
    """
    fit = CoarseFit(data, object_width)
    is_sinogram = data.ndim == 2
    unchanged = start = fit.solve(given)
    if is_sinogram and object_width == 1:
        start = with_jumps(fit, data, start)
    if given.inverse_distance and "inverse_distance" in names:
        start = with_other_direction(fit, start)
    if start is unchanged:
        if not is_noise_alone(fit, start):
            # Most real beams harden, and that is the quickest to rule out.
            unchanged = start = (yield from refine(fit, start, ["hardening"], 2)).result
        if is_noise_alone(fit, start) and not thorough:
            return GeometryCheck(fit, given, start, {})
    if is_sinogram and n_steps and "angle_scale" in names and fit.beyond_noise(start) > UNEXPLAINED:
        start = yield from with_other_arc(fit, data, start, n_steps)

    free = [*names, "hardening"]
    estimate = yield from refine(fit, start, free)
    starts = [estimate.result]
    has_moved = any(not is_slight(fit, estimate.result.pose, name, getattr(start.pose, name)) for name in names)
    if has_moved or start is not unchanged:
        starts.append(unchanged)  # the geometry may have moved only to mimic shifts
    best, free = yield from _with_matching(fit, starts, free)

    preferred = {name: partial(preferred_values, given, name, n_steps) for name in names}
    tolerance = Tolerance(is_worse=helps, accepts_slight=True)
    best = yield from simplest_pose(fit, Estimate(best, estimate.errors), free, preferred, tolerance)
    if only_eases_another_cause(fit, unchanged, best) or only_speeds_the_fit(fit, unchanged, best, names):
        best = unchanged
    if fit.beyond_noise(unchanged) > UNEXPLAINED / 2:
        fit, best = yield from as_another_signal(fit, given, best)
    return GeometryCheck(fit, given, best, estimate.errors)


def check_sinogram(
    sinogram: F32, geometry: Geometry, n_steps: float | None, *, in_central_plane: bool = True
) -> Job[GeometryCheck]:
    """Check one row. On a short arc, or off the central plane of a cone, only gross errors count."""
    given = pose_of(geometry)
    # Where either would explain the data, the axis is likelier wrong than the angles, so it is put back last.
    names = ["angle_scale", "inverse_distance", "axis_column"]
    check = yield from check_geometry(sinogram, given, object_width_of(geometry), names, n_steps)
    check = replace(check, binning=(1, geometry.binning))
    fit = check.fit
    found = check.result.pose
    if in_central_plane and not is_short_arc(found.scaled_angles_deg):
        return check
    if 2 * fit.beyond_noise(check.result) < UNEXPLAINED < fit.beyond_noise(fit.solve(given)):
        return check

    pose = replace(given, shifts=found.shifts if in_central_plane else None, hardening=found.hardening)
    if found.inverse_distance == -given.inverse_distance:
        pose = pose.reversed()
    return replace(check, result=fit.solve(pose))
