"""Comparing trials of the coarse fit, and finding the values of a pose that fit best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_doublemodel.base.arrays import F64
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.base.threads import in_parallel
from napari_doublemodel.calibrate.coarse_fit import CoarseFit, FitResult
from napari_doublemodel.calibrate.pose import Pose

MISFIT_FLOOR = 0.0015
"""The misfit that the small image's own pixels can leave."""
# A change helps if it leaves less than this share of the misfit.
_HELPS = 0.85
# Two poses fit as well as each other within this ratio.
_AS_WELL = 1.04
# The errors of real scans are smooth, so a residual holds about this many independent ones.
_INDEPENDENT_ERRORS = 25
# The longest move of one round, in `trial_steps`.
_LONGEST_MOVE = 6


def misfit_ratio(before: float, after: float) -> float:
    """after / before, but near 1 where both are below the floor."""
    return math.hypot(after, MISFIT_FLOOR) / math.hypot(before, MISFIT_FLOOR)


def helps(before: float, after: float) -> bool:
    """Whether a misfit fell by more than chance, or a slight flaw of a good scan, explains."""
    return misfit_ratio(before, after) < _HELPS


def fits_as_well(best: float, other: float, floor: float = MISFIT_FLOOR) -> bool:
    """Whether the misfit `other` is not noticeably larger than `best`."""
    return math.hypot(other, floor) < _AS_WELL * math.hypot(best, floor)


@dataclass(frozen=True, eq=False)
class Estimate:
    """The best fit, and the standard error of each value that was varied."""

    result: FitResult
    errors: dict[str, float]


def trial_steps(fit: CoarseFit, pose: Pose) -> dict[str, float]:
    """For each parameter, a change that moves the views by a fraction of a cell."""
    detector = fit.detector
    cell_deg = math.degrees(detector.cell_width / detector.n_columns)
    return {
        "axis_column": detector.cell_width / 4,
        "inverse_distance": 0.06 / detector.n_columns,
        "angle_scale": cell_deg / float(np.ptp(pose.angles_deg)),
        "hardening": 0.1,
        "self_absorption": 0.3,
        "central_row": detector.n_rows / 12,
        "tilt_deg": cell_deg / 2,
        "slant_deg": 3.0,
        "wobble_x": detector.cell_width / 2,
        "wobble_y": detector.cell_width / 2,
    }


def _moved(fit: CoarseFit, pose: Pose, names: Sequence[str], changes: F64) -> FitResult:
    values = {name: getattr(pose, name) + change for name, change in zip(names, changes, strict=True)}
    values["hardening"] = max(values.get("hardening", pose.hardening), 0)  # no beam softens
    return fit.solve(pose.with_values(**values))


def refine(fit: CoarseFit, start: FitResult, names: Sequence[str], rounds: int = 6) -> Job[Estimate]:
    """Vary the named values of the pose all together, so that none takes the blame for another.

    This is Gauss-Newton: with the residual r and its Jacobian J by finite differences, the move is -(JᵀJ)⁻¹ Jᵀ r.
    """
    if not names:
        return Estimate(start, {})
    best = start
    steps = np.array([trial_steps(fit, start.pose)[name] for name in names])
    # The damping keeps a value that the data do not show where it is.
    damping = np.eye(len(names)) * (MISFIT_FLOOR / 100) ** 2
    for _ in range(rounds):
        yield Progress("Fitting the geometry")
        residual = best.varying_residual.ravel().astype(np.float64)
        nearby = in_parallel([partial(_moved, fit, best.pose, names, change) for change in np.diag(steps)])
        jacobian = np.array([each.varying_residual.ravel() - residual for each in nearby])
        covariance = np.linalg.inv(np.einsum("in,jn->ij", jacobian, jacobian) + damping)
        errors = steps * np.sqrt(np.diag(covariance) * (best.misfit**2 + MISFIT_FLOOR**2) / _INDEPENDENT_ERRORS)

        move = -covariance @ (jacobian * residual).sum(axis=1)
        if "hardening" in names and best.pose.hardening == 0:
            k = names.index("hardening")
            if move[k] < 0:  # it is held at zero, and the others make up for that
                move -= covariance[k] * move[k] / covariance[k, k]
        predicted_misfit = math.sqrt(np.square(residual + (move[:, None] * jacobian).sum(axis=0)).sum())
        if misfit_ratio(predicted_misfit, best.misfit) ** 8 < _AS_WELL:
            break  # even eight such rounds would gain nothing

        move /= max(1.0, np.abs(move).max() / _LONGEST_MOVE)
        trial = _moved(fit, best.pose, names, move * steps)
        if not trial.misfit < best.misfit:
            trial = _moved(fit, best.pose, names, 0.3 * move * steps)
        if not trial.misfit < best.misfit:
            break
        best = trial
    return Estimate(best, dict(zip(names, errors.tolist(), strict=True)))
