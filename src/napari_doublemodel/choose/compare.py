"""Second opinions: a sweep over alpha, and what the classical rules pick from it.

The *L-curve* rule takes the corner of log R(x) against log |A x - y|. The *discrepancy principle* takes the alpha at
which |A x - y| is `TAU` times the norm of the noise. Both are as Wu and Siltanen use them, in arXiv:2602.08528.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.choose.held_out import held_out_alpha, squared_error
from napari_doublemodel.choose.limits import require_alpha
from napari_doublemodel.choose.records import Measurement, Result, Step, last_measurement
from napari_doublemodel.choose.settings import Settings, is_iterative
from napari_doublemodel.choose.twins import FAIR, FINAL, Twins

SWEEP_POINTS = 20
TAU = 1.01
"""The discrepancy principle's margin over the noise."""
BRACKET_FACTOR = 4
"""How far from the chosen alpha too little and too much are."""
RULES = {
    "controller": "Controller",
    "l-curve": "L-curve",
    "discrepancy": "Discrepancy",
    "held-out": "Held-out views",
}
# The sweep's ends, from the usual alpha: the classical rules tend to pick above it.
_SWEEP_ABOVE = 300
_SWEEP_BELOW = 30
# Where points are nearer than this share of the L-curve's length, curvature is only the solver's noise.
_BUNCHED = 0.01
# The noise of noiseless data, relative to their norm.
_LEAST_NOISE = 1e-9
# A pick within this factor of an end of the sweep is on it.
_AT_THE_END = 1.001
_MOST_FACTOR = 10_000


@dataclass(frozen=True, eq=False)
class Comparison:
    """A run, a sweep over alpha, and each rule's pick. `sigma` is the noise of a line integral that was assumed."""

    result: Result
    sweep: tuple[Step, ...]
    picks: Mapping[str, Measurement]
    sigma: float
    sigma_estimated: bool
    notes: tuple[str, ...]


def sweep(twins: Twins) -> Job[list[Step]]:
    """Measure four decades of alpha, yielding each measurement; the steps come back in rising order."""
    usual = twins.problem.alphas
    steps = []
    # Downward, because large alphas converge fast and warm the next.
    for alpha in np.geomspace(min(usual.start * _SWEEP_ABOVE, usual.highest), usual.start / _SWEEP_BELOW, SWEEP_POINTS):
        measured = yield from twins.measure(float(alpha), FAIR)
        steps.append(measured.step)
        yield measured
        yield Progress(f"Trying alphas: {len(steps)} of {SWEEP_POINTS}", len(steps) / SWEEP_POINTS)
    return steps[::-1]


def l_curve_alpha(steps: Sequence[Step]) -> float:
    """The point of greatest curvature of log R(x) against log |A x - y|."""
    points = np.log(np.maximum([(step.residual, step.penalty) for step in steps], np.finfo(float).tiny)) @ [1, 1j]
    spacing = _BUNCHED * np.abs(np.diff(points)).sum()
    kept = [0]
    for index in range(1, len(points)):
        if abs(points[index] - points[kept[-1]]) > spacing:
            kept.append(index)
    if len(kept) < 3:
        return steps[0].alpha
    legs = np.diff(points[kept])
    curvature = np.sin(np.angle(legs[1:] / legs[:-1])) / np.abs(legs[1:] + legs[:-1])
    return steps[kept[1 + int(np.argmax(curvature))]].alpha


def discrepancy_alpha(steps: Sequence[Step], residual: float) -> float:
    """The alpha at which the relative residual reaches `residual`, or the nearer end of the sweep."""
    rising = np.minimum.accumulate([step.residual for step in reversed(steps)])[::-1]
    return float(np.exp(np.interp(math.log(residual), np.log(rising), np.log([step.alpha for step in steps]))))


def check_sigma(sigma: float | None) -> None:
    """Refuse a noise level that cannot be one."""
    if sigma is not None and not 0 < sigma < math.inf:
        raise InputError(f"The noise level (--sigma) must be positive, not {sigma}. Leave it out to estimate it.")


def require_residuals(settings: Settings) -> None:
    """Refuse an algorithm that never projects its image."""
    if not is_iterative(settings):
        raise InputError(
            "The classical rules need the residual of each ray. Only the iterative algorithm has that "
            "(--algorithm iterative)."
        )


def compare(twins: Twins, result: Result, sigma: float | None = None) -> Job[Comparison]:
    """Set the rival rules beside a finished run of the same twins."""
    check_sigma(sigma)
    require_residuals(result.settings)
    problem = twins.problem
    steps = yield from sweep(twins)
    noise = sigma or max(problem.sigma, _LEAST_NOISE * problem.data_norm)
    wanted = TAU * noise * math.sqrt(problem.n_rays) / problem.data_norm
    alphas = {"l-curve": l_curve_alpha(steps), "discrepancy": discrepancy_alpha(steps, wanted)}
    notes = []
    try:
        alphas["held-out"], _ = yield from held_out_alpha(twins, [step.alpha for step in steps], squared_error)
    except InputError:
        notes.append("There are too few views to hold any out, so that rule is missing.")
    picks = {"controller": last_measurement(result)}
    for name, alpha in alphas.items():
        inside = steps[0].alpha * _AT_THE_END < alpha < steps[-1].alpha / _AT_THE_END
        if not inside:
            why = " None of them gives a residual of the same size as the noise." if name == "discrepancy" else ""
            notes.append(
                f"{RULES[name]}: its choice is at the end of the alphas that were tried, so do not rely on it.{why}"
            )
        yield Progress(f"Reconstructing the choice of this rule: {RULES[name]}")
        picks[name] = yield from twins.measure(alpha, FINAL if inside else FAIR)
    return Comparison(result, tuple(steps), picks, noise, sigma is None, tuple(notes))


def check_factor(factor: float) -> None:
    """Refuse a factor between alphas that is of no use."""
    if not 1 < factor <= _MOST_FACTOR:
        raise InputError(f"The factor must be above 1 and at most {_MOST_FACTOR}, not {factor:g}.")


def bracket(twins: Twins, alpha: float, factor: float) -> Job[dict[str, Measurement]]:
    """Too little, the chosen alpha and too much, by name."""
    check_factor(factor)
    require_alpha(alpha)
    chosen = yield from twins.measure(alpha, FINAL)
    much = yield from twins.measure(alpha * factor, FAIR)
    little = yield from twins.measure(alpha / factor, FAIR)
    return {"Too little": little, "Chosen": chosen, "Too much": much}
