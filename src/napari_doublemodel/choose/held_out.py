"""Cross-validation: the alpha whose twins best predict views that they were not given."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Mask
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.choose.problem import Problem
from napari_doublemodel.choose.records import Step
from napari_doublemodel.choose.twins import FAIR, Precision, Twins
from napari_doublemodel.scan.angles import arc_deg, directions_of
from napari_doublemodel.scan.geometry import Geometry

# Enough are left out to judge by, and few enough to leave the best alpha where it is. The first is not at an arc's end.
_EVERY = 6
_FIRST = 2
# The walk starts this far above the usual alpha and goes down, since larger alphas settle sooner.
_FIRST_FACTOR = 4.0
# Only the errors' order matters, and their parabola. Few views make the bottom flat, and get a finer look.
_PRECISION = Precision(0.02, 90)
# Doublings of the usual alpha that the walk may visit.
_DOUBLINGS = range(-5, 14)
# In a dense scan a view shares its neighbours' errors, so they leave with it, over this movement of the field's edge.
_RUN_PX = 4.0
# With squares, the few rays along the sharpest edges would decide alone.
_POWER = 1.5


def held_out_views(geometry: Geometry, size: int) -> Mask:
    """Every sixth run of directions, for a grid of `size`. Opposite views see nearly the same lines, and leave too."""
    direction = directions_of(geometry.angles_deg)
    if (count := int(direction.max()) + 1) < _EVERY:
        raise InputError(
            f"The automatic choice needs views from {_EVERY} or more directions, and this scan has {count}. "
            "Give a target similarity instead (--target)."
        )
    step_px = math.radians(min(arc_deg(geometry.angles_deg), 180)) / count * size / 2
    run = max(1, min(round(_RUN_PX / step_px), count // (2 * _EVERY)))
    return np.asarray(direction // run % _EVERY == _FIRST)


def squared_error(first: F32, second: F32) -> float:
    """Plain cross-validation."""
    return float(sum(np.square(residual, dtype=np.float64).sum() for residual in (first, second)))


def three_distances(first: F32, second: F32) -> float:
    """From each twin to the views, and between the twins.

    An image that bends to its own square pixels predicts the views well, but its twin bends another way.
    """
    return float(
        sum((np.abs(residual, dtype=np.float64) ** _POWER).sum() for residual in (first, second, first - second))
    )


def held_out_alpha(
    twins: Twins, candidates: Sequence[float], error: Callable[[F32, F32], float]
) -> Job[tuple[float, tuple[Step, ...]]]:
    """The alpha with the least `error` of the twins' held-out residuals, and the steps that were measured.

    The `candidates` rise by one factor. The search walks downhill among them, and puts a parabola through the bottom.
    """
    problem = twins.problem
    held_out = twins.views_to_hold_out()
    precision = FAIR if problem.sparsity == 1 else _PRECISION
    errors: dict[int, float] = {}
    steps = []
    best = int(np.argmin(np.abs(np.log(np.divide(candidates, _FIRST_FACTOR * problem.alphas.start)))))
    while untried := [k for k in (best, best - 1, best + 1) if 0 <= k < len(candidates) and k not in errors]:
        measured = yield from twins.measure(candidates[untried[0]], precision, held_out)
        errors[untried[0]] = error(*twins.held_out_residuals)
        best = min(errors, key=errors.__getitem__)
        steps.append(replace(measured.step, held_out_error=errors[untried[0]]))
        yield replace(measured, step=steps[-1])
    if best in (0, len(candidates) - 1):
        return candidates[best], tuple(steps)
    below, at, above = (errors[best + k] for k in (-1, 0, 1))
    shift = (below - above) / (2 * (below - 2 * at + above) or math.inf)
    return float(candidates[best] * (candidates[1] / candidates[0]) ** shift), tuple(steps)


def prediction_errors(twins: Twins, alpha: float) -> Job[F64]:
    """The twins' squared error on each view that they were not given. It compares regularizers on one grid."""
    problem = twins.problem
    held_out = twins.views_to_hold_out()
    for _ in twins.measure(alpha, FAIR, held_out):
        yield Progress("Predicting the views that were held out")
    of_views = [squared_error(*views) for views in zip(*twins.held_out_residuals, strict=True)]
    return np.multiply(of_views, problem.prior.attenuation**2, dtype=np.float64)


def candidate_alphas(problem: Problem) -> list[float]:
    """Doublings, from a thirtieth of the usual alpha up."""
    return [alpha for k in _DOUBLINGS if (alpha := problem.alphas.start * 2.0**k) <= problem.alphas.highest]


def suggest_alpha(twins: Twins) -> Job[tuple[float, tuple[Step, ...]]]:
    """The alpha whose similarity is suggested as the target, and the steps that were measured on the way."""
    if twins.suggestion is None:
        alpha, steps = yield from held_out_alpha(twins, candidate_alphas(twins.problem), twins.held_out_error)
        twins.suggestion = twins.without_bias(alpha), steps
    return twins.suggestion
