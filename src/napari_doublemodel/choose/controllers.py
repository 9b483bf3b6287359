"""Controllers: from the steps so far to the next alpha, or to how the run ends."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq

from napari_doublemodel.choose.problem import AlphaRange
from napari_doublemodel.choose.records import SIMILARITY_PER_ERROR, Status, Step
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.solve.solver import TIGHT

TOLERANCE = 0.002
"""How near the fast controller gets to its target."""
FLAT_SLOPE = 0.2
"""Below this rise of logit(S) in a decade of alpha, the curve counts as a plateau."""

# The rise of logit(S) in a decade: what it usually is, and the least and most that an extrapolation believes.
_USUAL_SLOPE = 2.5
_LEAST_SLOPE = 0.05
_MOST_SLOPE = 8.0
# In decades: the longest first move, and the longest later one.
_LONGEST_FIRST_MOVE = 0.8
_LONGEST_MOVE = 1.3
# Alphas nearer than the first are too alike for a slope, and than the second make no difference to the user.
_ALIKE_DECADES = 0.01
_NEAR_DECADES = 0.35
# A hump this near the target may reach it between two steps.
_HUMP_MARGIN = 0.02
# Of steps that miss the target, those this near the best are as good, and the least alpha among them is shown.
_AS_GOOD = 0.005
# The logit is finite only between these.
_LEAST_SIMILARITY = 1e-3
_MOST_SIMILARITY = 1 - 1e-6
# Near 1 the tolerance shrinks to this share of what the target leaves.
_SHARE_OF_THE_GAP = 0.2
# Nearer steps than this cannot tell a plateau from the solver's error.
_PLATEAU_DECADES = 0.05
# The paper's first alpha. Its controller creeps, and needs far more steps than ours.
PAPER_START = 1e-6
_PAPER_STEPS = 300
_FAST_STEPS = 20


class Controller(Protocol):
    """Anything that steers alpha toward a target similarity."""

    @property
    def max_steps(self) -> int:
        """The most values of alpha that it may try."""

    def first(self) -> float:
        """The alpha to try first."""

    def next(self, steps: Sequence[Step]) -> float | Status:
        """The alpha to try after these steps, or how the run ends."""

    def needs_tighter_solve(self, step: Step) -> bool:
        """Whether the solver's remaining error could change the decision."""


def ssim_uncertainty(step: Step) -> float:
    """How far S may yet move as the solver converges."""
    return 0.0 if step.error <= TIGHT else SIMILARITY_PER_ERROR * step.error


def logit(similarity: float) -> float:
    """log(S / (1 - S)), which is nearly linear in log(alpha)."""
    share = min(max(similarity, _LEAST_SIMILARITY), _MOST_SIMILARITY)
    return math.log(share / (1 - share))


def decades(low: Step, high: Step) -> float:
    """The distance between two steps, in powers of ten of alpha."""
    return math.log10(high.alpha / low.alpha)


def slope(a: Step, b: Step) -> float:
    """The rise of logit(S) in a decade of alpha, between two steps."""
    return (logit(b.ssim) - logit(a.ssim)) / decades(a, b)


@dataclass(frozen=True)
class PaperController:
    """Algorithm 1 of Wu and Siltanen (arXiv:2602.08528), with an end for targets outside the curve's range.

    log10(alpha) += gain (target - S),   until S has been within `band` of the target for `streak` steps.
    """

    target: float
    alphas: AlphaRange
    settings: Settings
    max_steps: int

    def first(self) -> float:
        return self.settings.start_alpha or PAPER_START

    def next(self, steps: Sequence[Step]) -> float | Status:
        band = self.settings.band
        streak = self.settings.streak
        last = steps[-1]
        errors = [self.target - step.ssim for step in steps[-streak:]]
        if len(errors) == streak and all(abs(error) < band for error in errors):
            return Status.CONVERGED
        if last.alpha >= self.alphas.highest and errors[-1] >= band:
            return Status.UNREACHABLE
        if last.alpha <= self.alphas.lowest and len(errors) == streak and max(errors) <= -band:
            return Status.UNREGULARIZED
        return float(last.alpha * 10 ** (self.settings.gain * errors[-1]))

    def needs_tighter_solve(self, step: Step) -> bool:
        return abs(abs(self.target - step.ssim) - self.settings.band) < ssim_uncertainty(step) / 2


@dataclass(frozen=True)
class FastController:
    """A safeguarded secant on logit(S) against log(alpha), for the smallest alpha that meets the target."""

    target: float
    alphas: AlphaRange
    start_alpha: float | None
    known: Sequence[Step]
    """The curve that earlier runs measured."""
    max_steps: int

    @property
    def _tolerance(self) -> float:
        return min(TOLERANCE, _SHARE_OF_THE_GAP * (1 - self.target))

    def first(self) -> float:
        if self.start_alpha is not None or not self.known:
            return self.start_alpha or self.alphas.start
        nearest = min(self.known, key=lambda step: abs(step.ssim - self.target))
        proposal = self.next([nearest])
        return nearest.alpha if isinstance(proposal, Status) else proposal

    def needs_tighter_solve(self, step: Step) -> bool:
        # Once it is clear on which side of the target S lies, the iterations serve as well at a corrected alpha.
        uncertainty = ssim_uncertainty(step)
        return uncertainty > 2 * self._tolerance and uncertainty > abs(step.ssim - self.target) - self._tolerance

    def next(self, steps: Sequence[Step]) -> float | Status:
        latest = {step.alpha: step for step in (*self.known, *steps)}
        curve = sorted(latest.values(), key=lambda step: step.alpha)
        last = steps[-1]

        def end_on(step: Step, status: Status) -> float | Status:
            return status if step is last else step.alpha  # the images are those of the last step

        # The smallest alpha that is not below the target.
        high = next((step for step in curve if step.ssim >= self.target - self._tolerance), None)
        if high is None:
            return self._climb(curve) or end_on(_best(curve), Status.UNREACHABLE)
        if self._is_met(last) and decades(high, last) < _NEAR_DECADES:
            high = last
        if self._is_met(high):
            if high.alpha > self.alphas.lowest and _on_plateau(curve, high):
                return max(self.alphas.lowest, high.alpha / 2)
            return end_on(high, Status.CONVERGED)
        if high is curve[0]:
            return self._secant(curve, high) if high.alpha > self.alphas.lowest else end_on(high, Status.UNREGULARIZED)
        return self._between(curve, curve[curve.index(high) - 1], high, steps)

    def _is_met(self, step: Step) -> bool:
        return abs(step.ssim - self.target) <= self._tolerance

    def _secant(self, curve: Sequence[Step], base: Step) -> float:
        """The alpha at which the line through `base` and its nearest neighbour meets the target."""
        others = [step for step in curve if abs(decades(base, step)) > _ALIKE_DECADES]
        rise = slope(base, min(others, key=lambda step: abs(decades(base, step)))) if others else _USUAL_SLOPE
        move = (logit(self.target) - logit(base.ssim)) / min(max(rise, _LEAST_SLOPE), _MOST_SLOPE)
        longest = _LONGEST_MOVE if others else _LONGEST_FIRST_MOVE
        alpha = base.alpha * 10 ** min(max(move, -longest), longest)
        return float(min(max(alpha, self.alphas.lowest), self.alphas.highest))

    def _between(self, curve: Sequence[Step], low: Step, high: Step, steps: Sequence[Step]) -> float:
        """Within a bracket, unless the later steps say that its other end was measured wrongly."""
        near, far = (low, high) if steps[-1].alpha <= low.alpha else (high, low)
        creeping = len(steps) > 1 and (steps[-2].ssim < self.target) == (near is low)
        contradicted = creeping and not low.alpha < self._secant(steps[-2:], near) < high.alpha
        if far.error > TIGHT and (contradicted or slope(low, high) > _MOST_SLOPE):
            return far.alpha
        shape = PchipInterpolator([math.log10(step.alpha) for step in curve], [logit(step.ssim) for step in curve])
        return float(
            10 ** brentq(lambda x: shape(x) - logit(self.target), math.log10(low.alpha), math.log10(high.alpha))
        )

    def _climb(self, curve: Sequence[Step]) -> float | None:
        """Where the target may yet be met, when no step has met it."""
        for before, peak, after in zip(curve, curve[1:], curve[2:], strict=False):
            wide = max(before, after, key=lambda step: abs(decades(peak, step)))
            if (
                peak.ssim > max(before.ssim, after.ssim, self.target - _HUMP_MARGIN)
                and abs(decades(peak, wide)) > 2 * _NEAR_DECADES
            ):
                return math.sqrt(peak.alpha * wide.alpha)
        return self._secant(curve, curve[-1]) if curve[-1].alpha < self.alphas.highest else None


def _best(curve: Sequence[Step]) -> Step:
    """The smallest alpha whose similarity is about the highest."""
    return next(step for step in curve if step.ssim >= max(each.ssim for each in curve) - _AS_GOOD)


def _on_plateau(curve: Sequence[Step], step: Step) -> bool:
    """Whether a clearly smaller alpha may meet the target too."""
    others = [other for other in curve if abs(decades(step, other)) > _PLATEAU_DECADES]
    if not others or any(0 < decades(other, step) < _NEAR_DECADES for other in curve):
        return False
    return slope(step, min(others, key=lambda other: abs(decades(step, other)))) < FLAT_SLOPE


def make_controller(settings: Settings, target: float, alphas: AlphaRange, known: Sequence[Step]) -> Controller:
    """The controller that the settings name. `known` are the steps that earlier runs measured."""
    if settings.controller == "paper":
        return PaperController(target, alphas, settings, settings.max_steps or _PAPER_STEPS)
    return FastController(target, alphas, settings.start_alpha, known, settings.max_steps or _FAST_STEPS)


def band_of(settings: Settings) -> float:
    """How near to its target the similarity must come."""
    return settings.band if settings.controller == "paper" else TOLERANCE
