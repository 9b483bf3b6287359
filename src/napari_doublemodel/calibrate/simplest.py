"""The simplest pose that explains a scan. A fit moves every value a little, and most of that means nothing.

So each value is put back to a *preferred* one, such as the given one or a round number, wherever that fits as well.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from napari_doublemodel.base.jobs import Job
from napari_doublemodel.calibrate.alignment import match_projections
from napari_doublemodel.calibrate.coarse_fit import CoarseFit, FitResult
from napari_doublemodel.calibrate.pose import Pose
from napari_doublemodel.calibrate.refine import Estimate, refine, trial_steps

Preferred = Mapping[str, Callable[[Pose, float], Sequence[float]]]
"""For each parameter: its preferred values, best first, given the fitted pose and the parameter's standard error."""

# Shifts and the geometry can stand in for each other, so beside shifts a value must gain this much more to be kept.
_ALLOWANCE_FOR_SHIFTS = 1.25


def is_slight(fit: CoarseFit, pose: Pose, name: str, value: float) -> bool:
    """Whether `value` is so near the pose's own that the views hardly move."""
    return bool(abs(value - getattr(pose, name)) < trial_steps(fit, pose)[name] / 2)


@dataclass(frozen=True)
class Tolerance:
    """When a preferred value is good enough."""

    is_worse: Callable[[float, float], bool]
    """Whether a misfit is clearly worse than the least one."""
    accepts_slight: bool
    """Whether a slight difference is accepted, whatever it costs. It would not be worth a finding."""


def put_all_back(
    fit: CoarseFit, best: FitResult, values: Mapping[str, float], least_misfit: float, tolerance: Tolerance
) -> FitResult | None:
    """The fit with all these values at once, if that is good enough. Usually it is, and one trial shows that."""
    trial = fit.solve(best.pose.with_values(**values))
    all_slight = tolerance.accepts_slight and all(is_slight(fit, best.pose, *each) for each in values.items())
    return trial if all_slight or not tolerance.is_worse(trial.misfit, least_misfit) else None


def put_one_back(
    fit: CoarseFit,
    best: FitResult,
    name: str,
    value: float,
    free: Sequence[str],
    least_misfit: float,
    tolerance: Tolerance,
) -> Job[FitResult | None]:
    """The fit with one value fixed, if that is good enough. The `free` values and the shifts may make up for it."""
    trial = fit.solve(best.pose.with_values(**{name: value}))
    if tolerance.accepts_slight and is_slight(fit, best.pose, name, value):
        return trial
    if tolerance.is_worse(trial.misfit, least_misfit):
        trial = (yield from refine(fit, trial, free, 2)).result
    if tolerance.is_worse(trial.misfit, least_misfit) and trial.pose.shifts is not None:
        trial = yield from match_projections(fit, trial)
    return None if tolerance.is_worse(trial.misfit, least_misfit) else trial


def simplest_pose(
    fit: CoarseFit, estimate: Estimate, free: Sequence[str], preferred: Preferred, tolerance: Tolerance
) -> Job[FitResult]:
    """The estimate, in which the values `free` were varied, with each put back to its first good
    enough preferred one."""
    best = estimate.result
    least_misfit = best.misfit if best.pose.shifts is None else best.misfit * _ALLOWANCE_FOR_SHIFTS

    choices = {name: values_of(best.pose, estimate.errors[name]) for name, values_of in preferred.items()}
    if all(choices.values()):
        firsts = {name: values[0] for name, values in choices.items()}
        if usual := put_all_back(fit, best, firsts, least_misfit, tolerance):
            return usual

    for name, values_of in preferred.items():
        others = [each for each in free if each != name]
        for value in values_of(best.pose, estimate.errors[name]):
            if simpler := (yield from put_one_back(fit, best, name, value, others, least_misfit, tolerance)):
                best = simpler
                free = others
                break
    return best
