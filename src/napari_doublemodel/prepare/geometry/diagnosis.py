"""The simplest change of a geometry that explains its scan. Every value is tried with all the others free."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.prepare.angles import LEAST_ARC_DEG
from napari_doublemodel.prepare.evidence.fit import Fit, Fitted, Pose, pose_of, varied
from napari_doublemodel.prepare.evidence.trial import FLOOR, helps, refine, steps_of
from napari_doublemodel.prepare.geometry.field import width_of
from napari_doublemodel.prepare.geometry.shifts import SWAY, aligned, centres_of_mass, jumps
from napari_doublemodel.scan.geometry import DEFAULT_GRID_PX, Geometry, arc_deg

# An error that moves the views by less, in pixels of the default grid or of the detector, is not reported.
_LEAST_PX = 0.4
UNEXPLAINED = 0.025
"""Sound scans leave less misfit than this, in all but a few views."""


@dataclass(frozen=True, eq=False)
class Diagnosis:
    fit: Fit
    given: Pose
    fitted: Fitted
    """Under the pose that the data show. It differs from the given one only where that clearly helps."""
    errors: Mapping[str, float]
    """Empty where the given pose fitted so well that nothing was varied."""
    binning: tuple[float, float] = (1, 1)
    """The file's rows and columns in each of the pose's."""


def beyond_noise(fit: Fit, fitted: Fitted) -> float:
    return math.sqrt(max(0.0, fitted.typical**2 - 2 * fit.noise**2))


def is_unexplained(fit: Fit, fitted: Fitted) -> bool:
    return beyond_noise(fit, fitted) >= 1.5 * UNEXPLAINED


def least_columns(count: int) -> float:
    """The smallest move that counts on a detector of so many columns."""
    return _LEAST_PX * max(1, count / DEFAULT_GRID_PX)


def round_stretches(pose: Pose, span_steps: float, error: float) -> list[float]:
    """Those near the pose's that make the arc a number of half turns, or the arc or the step a round number."""
    step = float(np.ptp(pose.angles_deg)) / span_steps
    found = step * pose.stretch
    steps = [round(found * count / 180) * 180 / count for count in (span_steps + 1, span_steps)]
    steps = [*sorted(steps, key=lambda each: abs(each - found)), float(f"{found:.1g}"), float(f"{found:.2g}")]
    steps += [round(found * count, -1) / count for count in (span_steps + 1, span_steps)]
    return [each / step for each in dict.fromkeys(steps) if abs(each - found) < 3 * error * step]


def best_arcs(fit: Fit, sinogram: F32, pose: Pose, stretches: Sequence[float], *, with_axis: bool) -> Job[list[Fitted]]:
    """The pose at each stretch, best first. `with_axis` takes the axis from the centre of mass of each."""
    centres = centres_of_mass(sinogram) if with_axis and fit.width == 1 else None
    tried = []
    for count, stretch in enumerate(stretches):
        yield Progress("Trying other angles", count / len(stretches))
        column = pose.column
        angles_rad = np.deg2rad(pose.angles_deg * stretch)
        if centres is not None and np.ptp(angles_rad) > 2:
            waves = np.column_stack([np.ones(centres.size), np.cos(angles_rad), np.sin(angles_rad)])
            column = float(np.clip(np.linalg.lstsq(waves, centres)[0][0], 0, sinogram.shape[1] - 1))
        tried.append(fit.solve(replace(pose, stretch=stretch, column=column)))
    return sorted(tried, key=lambda each: each.misfit)


def simplest(
    fit: Fit,
    start: Fitted,
    preferred: Mapping[str, Callable[[Pose, float], Sequence[float]]],
    worse: Callable[[float, float], bool],
    *,
    least_px: float | None,
    before: tuple[Fitted, ...] = (),
) -> Job[tuple[Fitted, dict[str, float]]]:
    """The best pose, with each value put back to the first of its `preferred` ones that does not fit `worse`.

    With `least_px`, the views may also be shifted, if that helps and moves them as far.
    """
    free = [*preferred, "bend"]
    shifting = start.pose.shifts is not None
    estimate = yield from refine(fit, start, free)
    best = estimate.fitted
    errors = estimate.errors

    def is_slight(name: str, value: float) -> bool:
        """A value that hardly moves the views is not worth a finding, whatever it gains."""
        return least_px is not None and abs(value - getattr(best.pose, name)) < steps_of(fit, best.pose)[name] / 2

    if least_px is not None:
        # The geometry may have bent to mimic the shifts, so matching starts from before that too.
        tried = []
        bent = any(not is_slight(name, getattr(start.pose, name)) for name in preferred)
        for each in dict.fromkeys((best, *before * (bent or start not in before))):
            tried.append((yield from aligned(fit, each)))
        moved = min(tried, key=lambda each: each.misfit)
        far = moved.pose.shifts is not None and moved.pose.shifts.std(axis=0).max() > least_px
        # The fit of a truncated scan settles slowly, and shifts would stand in for what it has not found yet.
        far = far and (fit.width == 1 or moved.misfit < best.misfit / 2)
        if shifting or (far and helps(best.misfit, moved.misfit) and helps(best.typical, moved.typical)):
            free += SWAY * bool(best.pose.convergence)
            best = yield from aligned(fit, (yield from refine(fit, moved, free)).fitted)
            shifting = True
    # Shifts and the geometry can stand in for each other, so beside shifts it takes more to name a value.
    least = best.misfit * (1.25 if shifting else 1)
    firsts = {name: values[0] for name in preferred if (values := preferred[name](best.pose, errors[name]))}
    # Usually nothing was wrong, and one trial shows that.
    usual = fit.solve(varied(best.pose, **firsts))
    if len(firsts) == len(preferred) and (
        all(map(is_slight, firsts, firsts.values())) or not worse(usual.misfit, least)
    ):
        return usual, errors
    for name in preferred:
        others = [each for each in free if each != name]
        for value in preferred[name](best.pose, errors[name]):
            pinned = fit.solve(varied(best.pose, **{name: value}))
            slight = is_slight(name, value)
            if worse(pinned.misfit, least) and not slight:
                pinned = (yield from refine(fit, pinned, others, 2)).fitted
            if shifting and worse(pinned.misfit, least) and not slight:
                pinned = yield from aligned(fit, pinned)
            if slight or not worse(pinned.misfit, least):
                best = pinned
                free = others
                break
    return best, errors


def diagnose(
    data: F32, given: Pose, width: float, names: Sequence[str], span_steps: float | None, *, thorough: bool = False
) -> Job[Diagnosis]:
    """Vary the named values. `span_steps` counts the steps from the first view to the last, if they are even."""
    fit = Fit(data, width)
    flat = data.ndim == 2
    least_px = least_columns(data.shape[-1])
    best = plain = fit.solve(given)
    # Jumps show without any geometry, and would hide a wrong one.
    if flat and width == 1 and (shifts := jumps(data, given))[:, 1].std() > least_px:
        finer = Fit(data, width, 2) if data.shape[1] > 200 else fit
        if helps(*(finer.solve(replace(given, shifts=each)).typical for each in (None, shifts))):
            best = fit.solve(replace(given, shifts=shifts))
    if given.convergence and "convergence" in names:
        other = fit.solve(replace(best.pose, convergence=-given.convergence))
        best = other if helps(best.misfit, other.misfit) else best
    enough = 1.25 * math.hypot(fit.noise, FLOOR)
    if best is plain and best.misfit > enough:
        # Most real beams harden, and that is the quickest to rule out.
        best = plain = (yield from refine(fit, plain, ["bend"], 2)).fitted
    if best is plain and best.misfit < enough and not thorough:
        return Diagnosis(fit, given, best, {})
    if flat and span_steps and "stretch" in names and beyond_noise(fit, best) > UNEXPLAINED:
        span_deg = float(np.ptp(given.angles_deg))
        # Any arc; and the step may be the last angle, or in radians.
        stretches = [
            *(np.arange(160, 400, 20) * span_steps / (span_steps + 1) / span_deg),
            1 / span_steps,
            np.rad2deg(1),
        ]
        likely = [each for each in stretches if 20 < each * span_deg < 730]
        for pose in (best.pose, replace(best.pose, convergence=-best.pose.convergence))[: 1 + bool(given.convergence)]:
            other, *_ = yield from best_arcs(fit, data, replace(pose, shifts=None), likely, with_axis=True)
            best = other if helps(best.misfit, other.misfit) else best

    def preferred(name: str) -> Callable[[Pose, float], Sequence[float]]:
        own = getattr(given, name)
        return lambda pose, error: (
            [own, *([-own, 0.0] if name == "convergence" and own else [])]
            + (round_stretches(pose, span_steps, error) if name == "stretch" and span_steps else [])
        )

    fitted, errors = yield from simplest(
        fit, best, {name: preferred(name) for name in names}, helps, least_px=least_px, before=(plain,)
    )
    # Some change always eases a misfit that has another cause, such as a sample that moved or is partly unseen.
    if (width > 1 or is_unexplained(fit, fitted)) and fitted.misfit > plain.misfit / 2:
        fitted = plain
    return Diagnosis(fit, given, fitted, errors)


def diagnose_row(sinogram: F32, geometry: Geometry, span_steps: float | None, *, level: bool = True) -> Job[Diagnosis]:
    """A row that is not `level` with the source is no fan's sinogram. It and a short arc show only gross errors."""
    given = pose_of(geometry)
    # Where either would explain the data, the axis is likelier wrong than the angles, so it is put back last.
    found = yield from diagnose(sinogram, given, width_of(geometry), ["stretch", "convergence", "column"], span_steps)
    found = replace(found, binning=(1, geometry.binning))
    whole = arc_deg(given.angles_deg * found.fitted.pose.stretch) >= LEAST_ARC_DEG
    if (level and whole) or 2 * beyond_noise(found.fit, found.fitted) < UNEXPLAINED < beyond_noise(
        found.fit, found.fit.solve(given)
    ):
        return found
    pose = replace(given, shifts=found.fitted.pose.shifts if level else None, bend=found.fitted.pose.bend)
    if found.fitted.pose.convergence == -given.convergence:
        pose = replace(pose, convergence=-given.convergence)
    return replace(found, fitted=found.fit.solve(pose))
