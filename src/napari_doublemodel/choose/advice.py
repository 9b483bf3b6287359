"""What a run means, in plain words."""

from collections.abc import Sequence
from itertools import combinations

from napari_doublemodel.choose.controllers import FLAT_SLOPE, decades, doubt, slope
from napari_doublemodel.choose.problem import Problem
from napari_doublemodel.choose.records import Status, Step
from napari_doublemodel.solve.solver import TIGHT


def outcome(status: Status, steps: Sequence[Step], target: float) -> str:
    last = steps[-1]
    where = f"alpha = {last.alpha:.3g}, similarity {last.ssim:.3f}"
    count = f"{len(steps)} step{'s' * (len(steps) > 1)}"
    return {
        Status.CONVERGED: f"Converged in {count}: {where} (target {target:.3f}).",
        Status.FIXED: f"Reconstructed at {where}.",
        Status.STOPPED: f"Stopped after {count}. The last finished step is kept: {where}.",
        Status.STEP_LIMIT: f"The step limit came first: after {count}, {where} (target {target:.3f}). "
        "Raise the limit, or use the fast controller.",
        Status.UNREACHABLE: f"The target {target:.3f} is out of reach: the twins never agreed better than "
        f"{max(step.ssim for step in steps):.3f}. Shown: {where}. Lower the target, or have one suggested.",
        Status.UNREGULARIZED: f"The twins meet the target {target:.3f} without regularization ({where}): "
        "both fit the same noise. Raise the target, have one suggested, or use a finer grid.",
    }[status]


def geometry_warnings(problem: Problem, least_residual: float) -> list[str]:
    ratio = least_residual / problem.expected_residual
    if ratio < 2.5:
        return []
    fan = problem.scan.geometry.beam == "fan"
    tries = (
        "reversing the rotation (--reverse), the axis offset (--offset) and the distances"
        if fan
        else ("the axis offset (--offset), the angles (--angles) and the axis order (--transpose)")
    )
    return [
        f"The residual ({least_residual:.1%}) is {ratio:.0f} times what noise explains, so the geometry is "
        f"probably wrong; the twins can agree on a wrong image. Try {tries}, and check that the grid covers the object."
    ]


def curve_warnings(problem: Problem, curve: Sequence[Step], last: Step, least_residual: float) -> list[str]:
    """What is odd about the curve, or about the point on it where a run ended."""
    warnings = []
    curve = sorted(curve, key=lambda step: step.alpha)
    believed = [step for step in curve if step.alpha >= problem.span.floor]
    if last.residual > 2.5 * max(least_residual, problem.expected_residual):
        warnings.append(
            f"The result is probably oversmoothed: its residual is {last.residual / least_residual:.0f} times "
            "that of a lightly regularized image. Lower the target, or have one suggested."
        )
    falls = [a for a, b in combinations(believed, 2) if a.ssim - b.ssim > 0.01 + (doubt(a) + doubt(b)) / 4]
    around = [step for step in believed if 0.25 < abs(decades(last, step)) < 1.3]
    if falls:
        peak = max(falls, key=lambda step: step.ssim)
        warnings.append(
            f"The curve is not monotone: similarity peaks at {peak.ssim:.3f} near alpha = {peak.alpha:.2g} and "
            "then falls. A target just below that peak keeps more detail than one above it."
        )
    elif last.alpha > problem.span.floor and around and all(slope(last, step) < FLAT_SLOPE for step in around):
        warnings.append(
            "The curve has a plateau here, so a small change of target moves alpha a long way. "
            "Inspect too little and too much before you trust it."
        )
    if last.alpha < problem.span.floor:
        warnings.append(
            f"This alpha is negligible for this scan, whose useful values are near {problem.span.start:.1g}: "
            "the image is in effect not regularized. Raise the target, or the first alpha."
        )
    if last.error > TIGHT:
        warnings.append(
            f"The solver was still about {last.error:.1%} from converged after {last.iterations} iterations. "
            "A very small alpha or a short arc converges slowly; a higher target helps."
        )
    return warnings
