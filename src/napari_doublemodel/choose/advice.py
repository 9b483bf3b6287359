"""What a run means, in plain words."""

import math
from collections.abc import Sequence
from itertools import combinations

from napari_doublemodel.base.arrays import F64
from napari_doublemodel.choose.controllers import FLAT_SLOPE, decades, slope, ssim_uncertainty
from napari_doublemodel.choose.problem import Problem
from napari_doublemodel.choose.records import Status, Step
from napari_doublemodel.choose.settings import Settings, is_iterative, is_one_material
from napari_doublemodel.scan.angles import is_short_arc
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.numbers import plural
from napari_doublemodel.solve.solver import TIGHT

# An object is small where less than this share of the grid is scored.
_SMALL_SHARE = 0.1
# A well-chosen alpha leaves less than this many times the residual that noise explains.
_OVERSMOOTHED = 2.5
# A fall of S counts from this size,
_LEAST_FALL = 0.01
# plus this share of what the solver's error could explain.
_UNCERTAINTY_SHARE = 0.25
# Steps show a plateau if they are far enough for a slope, and near enough to be the same stretch of the curve.
_NEAREST_DECADES = 0.25
_FARTHEST_DECADES = 1.3


def outcome(status: Status, steps: Sequence[Step], target: float, band: float) -> str:
    """How a run ended, and what to try next. Within the `band` around it, the target counts as met."""
    last = steps[-1]
    if not last.alpha:
        return f"Reconstructed by filtered back-projection, with no regularization. The twins agree to {last.ssim:.3f}."
    where = f"alpha = {last.alpha:.3g}, similarity {last.ssim:.3f}"
    count = f"{len(steps)} {plural('step', len(steps))}"
    return {
        Status.CONVERGED: f"Converged in {count}: {where} (target {target:.3f} ± {band:g}).",
        Status.FIXED: f"Reconstructed at {where}.",
        Status.STOPPED: f"Stopped after {count}. The last finished step is kept: {where}.",
        Status.STEP_LIMIT: (
            f"The step limit was reached. After {count}, the result has {where} (target {target:.3f}). Raise "
            "the limit, or use the fast controller."
        ),
        Status.UNREACHABLE: (
            f"The target {target:.3f} is out of reach. The twins never agreed better than "
            f"{max(step.ssim for step in steps):.3f}. The image has {where}. Lower the target, or use the "
            "automatic choice (--target auto)."
        ),
        Status.UNREGULARIZED: (
            f"The twins meet the target {target:.3f} without regularization ({where}): both fit the same "
            "noise. Raise the target, use a finer grid, or use the automatic choice (--target auto)."
        ),
    }[status]


def confirmed(step: Step, trials: Sequence[Step], geometry: Geometry) -> str:
    """For `auto`, where the twins accept the alpha that held-out views chose."""
    chosen = f"Converged: held-out views chose alpha = {step.alpha:.3g} in {len(trials)} trials."
    return chosen if is_short_arc(geometry.angles_deg) else f"{chosen} The twins agree well there ({step.ssim:.3f})."


def with_caution(message: str, geometry: Geometry, settings: Settings) -> str:
    """On a short arc, both twins lack the same views, and can agree on a wrong shape."""
    if not is_short_arc(geometry.angles_deg):
        return message
    if is_one_material(settings):
        return f"{message} The edges that the arc misses rest on the sample being one material."
    return f"{message} The arc is short, so shapes can be wrong even where both twins show the same."


def target_source(suggested: Step, least: float) -> str:
    """For `auto`, where a controller steered: where its target came from."""
    if suggested.ssim >= least:
        return f"The target is the similarity at alpha = {suggested.alpha:.3g}, which held-out views chose."
    return (
        f"Held-out views chose alpha = {suggested.alpha:.3g}, but the twins agreed only to {suggested.ssim:.3f} "
        "there. So the controller raised alpha."
    )


def not_steered(step: Step, least: float, factor: float) -> str:
    """For `auto`, where the twins never reached the `least` similarity of a good image."""
    return (
        f"Converged: held-out views chose alpha = {step.alpha:.3g}. The twins agree only to {step.ssim:.3f}, but "
        f"{factor:g} times that alpha did not bring them to {least:.3f}. So it was kept. Look at where the twins "
        "disagree."
    )


def learned_or_tv(learned_errors: F64, tv_errors: F64) -> str:
    """Which of the two to use, from their squared errors on each held-out view."""
    differences = learned_errors - tv_errors
    standard_error = differences.std(ddof=1) / math.sqrt(differences.size) if differences.size > 1 else math.inf
    if abs(differences.mean()) <= 2 * standard_error:
        return (
            "It is a tie: the two predict held-out views equally well, within the scatter from view to view. Choose by "
            "looking at the images."
        )
    learned_error = math.sqrt(learned_errors.sum())
    tv_error = math.sqrt(tv_errors.sum())
    if learned_error < tv_error:
        gain = 1 - learned_error / tv_error
        return f"The learned regularizer predicts held-out views better than TV does. Its error is {gain:.1%} smaller."
    gain = 1 - tv_error / learned_error
    return f"TV predicts held-out views better, with an error that is {gain:.1%} smaller. Use TV for this scan."


def open_findings(findings: Sequence[Finding], settings: Settings) -> tuple[Finding, ...]:
    """A scan's findings, without those that these settings correct."""
    is_corrected = {
        "starved-rays": settings.weights == "counts" and is_iterative(settings),
        "negative-values": not settings.nonnegative or settings.algorithm == "fbp",
        "short-arc": is_one_material(settings),
        "cupping": is_one_material(settings),
    }
    return tuple(each for each in findings if not is_corrected.get(each.code))


def small_object(status: Status, settings: Settings, scored_share: float) -> list[Finding]:
    """`scored_share` is how much of the grid the similarity was measured on."""
    if status != Status.UNREGULARIZED or settings.target == "auto" or scored_share > _SMALL_SHARE:
        return []
    message = (
        "The object is so small that the twins agree on it with no regularization, so the target leads to no "
        "smoothing at all."
    )
    return [Finding("small-object", message, ("--target", "auto"))]


def open_warnings(warnings: Sequence[str], findings: Sequence[Finding], settings: Settings) -> list[str]:
    """A scan's warnings, without those of the findings that these settings correct."""
    corrected = {each.message for each in findings} - {each.message for each in open_findings(findings, settings)}
    return [warning for warning in warnings if warning not in corrected]


def curve_warnings(problem: Problem, curve: Sequence[Step], last: Step, least_misfit: float) -> list[str]:
    """What is odd about the curve, or about the point on it where a run ended."""
    warnings = []
    curve = sorted(curve, key=lambda step: step.alpha)
    useful = [step for step in curve if step.alpha >= problem.alphas.lowest]
    if last.residual > _OVERSMOOTHED * max(least_misfit, problem.expected_misfit):
        warnings.append(
            f"The result is probably oversmoothed. Its residual is {last.residual / least_misfit:.0f} times "
            "that of an image with little regularization. Lower the target, or use the automatic choice "
            "(--target auto)."
        )
    falls = [
        a
        for a, b in combinations(useful, 2)
        if a.ssim - b.ssim > _LEAST_FALL + _UNCERTAINTY_SHARE * (ssim_uncertainty(a) + ssim_uncertainty(b))
    ]
    around = [step for step in useful if _NEAREST_DECADES < abs(decades(last, step)) < _FARTHEST_DECADES]
    if falls:
        peak = max(falls, key=lambda step: step.ssim)
        warnings.append(
            f"The curve is not monotone. The similarity rises to {peak.ssim:.3f} near alpha = "
            f"{peak.alpha:.2g} and then falls. A target just below that peak keeps more detail than one above it."
        )
    elif last.alpha > problem.alphas.lowest and around and all(slope(last, step) < FLAT_SLOPE for step in around):
        warnings.append(
            "The curve is flat here (a plateau), so a small change of target moves alpha a long way. Look at "
            "a smaller and a larger alpha before you trust it."
        )
    if last.alpha < problem.alphas.lowest:
        warnings.append(
            "This alpha is negligible, so the image is not really regularized. Useful values for this scan "
            f"are near {problem.alphas.start:.1g}. Raise the target, or the first alpha."
        )
    if last.error > TIGHT:
        warnings.append(
            f"The solver was still about {last.error:.1%} from converged after {last.iterations} iterations. "
            "A very small alpha or a short arc converges slowly. A higher target helps."
        )
    return warnings
