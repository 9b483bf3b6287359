"""Trying a change on the small fit, and finding the values of a pose that fit best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_doublemodel.base.arrays import F64
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.base.threads import together
from napari_doublemodel.prepare.evidence.fit import Fit, Fitted, Pose

FLOOR = 0.0015
"""The misfit that the small image's own pixels can leave."""
# A change helps if it leaves less than the first share of the misfit, and fits as well within the second.
_HELPS = 0.85
_AS_WELL = 1.04
# The errors of real scans are smooth, so a misfit holds about this many independent ones.
_INDEPENDENT = 25


def ratio(before: float, after: float) -> float:
    return math.hypot(after, FLOOR) / math.hypot(before, FLOOR)


def helps(before: float, after: float) -> bool:
    """Whether a misfit fell by more than chance, or a slight flaw of a sound scan, explains."""
    return ratio(before, after) < _HELPS


def as_well(best: float, other: float, floor: float = FLOOR) -> bool:
    return math.hypot(other, floor) < _AS_WELL * math.hypot(best, floor)


@dataclass(frozen=True, eq=False)
class Estimate:
    fitted: Fitted
    errors: dict[str, float]
    """The uncertainty of each value that was varied."""


def steps_of(fit: Fit, pose: Pose) -> dict[str, float]:
    """Changes that each move the views by a fraction of a small pixel."""
    rows, columns = (count * cell for count, cell in zip(fit.shape, fit.cell, strict=True))
    turn_deg = math.degrees(fit.cell[1] / columns)
    return {
        "column": fit.cell[1] / 4,
        "convergence": 0.06 / columns,
        "stretch": turn_deg / float(np.ptp(pose.angles_deg)),
        "bend": 0.1,
        "row": rows / 12,
        "tilt_deg": turn_deg / 2,
        "slant_deg": 3.0,
        "sway_x": fit.cell[1] / 2,
        "sway_y": fit.cell[1] / 2,
    }


def refine(fit: Fit, start: Fitted, names: Sequence[str], rounds: int = 6) -> Job[Estimate]:
    """Gauss-Newton on the named values, all together, so that none takes the blame for another."""
    best = start
    steps = np.array([steps_of(fit, start.pose)[name] for name in names])
    errors = np.full(len(names), np.inf)

    def moved(by: F64) -> Fitted:
        values = {name: getattr(best.pose, name) + change for name, change in zip(names, by * steps, strict=True)}
        values["bend"] = max(values.get("bend", best.pose.bend), 0)  # no beam softens
        return fit.solve(replace(best.pose, **values))

    for _ in range(rounds * bool(names)):
        yield Progress("Fitting the geometry")
        residual = best.varying.ravel().astype(np.float64)
        nearby = together([partial(moved, unit) for unit in np.eye(len(names))])
        slopes = np.array([each.varying.ravel() - residual for each in nearby])
        # The damping keeps a value that the data do not show where it is.
        inverse = np.linalg.inv(np.einsum("in,jn->ij", slopes, slopes) + np.eye(len(names)) * (FLOOR / 100) ** 2)
        errors = steps * np.sqrt(np.diag(inverse) * (best.misfit**2 + FLOOR**2) / _INDEPENDENT)
        move = -inverse @ (slopes * residual).sum(axis=1)
        if "bend" in names and not best.pose.bend and move[k := names.index("bend")] < 0:
            move -= inverse[k] * move[k] / inverse[k, k]
        promised = math.sqrt(np.square(residual + (move[:, None] * slopes).sum(axis=0)).sum())
        if ratio(promised, best.misfit) ** 8 < _AS_WELL:
            break
        move /= max(1.0, np.abs(move).max() / 6)
        better = next((each for share in (1, 0.3) if (each := moved(share * move)).misfit < best.misfit), None)
        if better is None:
            break
        best = better
    return Estimate(best, dict(zip(names, errors.tolist(), strict=True)))
