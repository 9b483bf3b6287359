"""Controllers: from the steps so far to the next alpha, or to how the run ends."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from napari_doublemodel.choose.problem import Span
from napari_doublemodel.choose.records import Status, Step
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.solve.solver import TIGHT

TOLERANCE = 0.002
"""How near the fast controller gets to its target."""
FLAT_SLOPE = 0.2
"""Below this rise of logit(S) in a decade of alpha, the curve counts as a plateau."""

_USUAL_SLOPE = 2.5


class Controller(Protocol):
    @property
    def max_steps(self) -> int: ...

    def first(self) -> float: ...

    def next(self, steps: Sequence[Step]) -> float | Status: ...

    def needs_closer_look(self, step: Step) -> bool:
        """Whether the solver's remaining error could change the decision."""


def doubt(step: Step) -> float:
    """How far S may yet move as the solver converges."""
    return 0.0 if step.error <= TIGHT else min(0.9, 10 * step.error) * (1 - step.ssim)


def logit(similarity: float) -> float:
    share = min(max(similarity, 1e-3), 1 - 1e-6)
    return math.log(share / (1 - share))


def decades(low: Step, high: Step) -> float:
    return math.log10(high.alpha / low.alpha)


def slope(a: Step, b: Step) -> float:
    return (logit(b.ssim) - logit(a.ssim)) / decades(a, b)


@dataclass(frozen=True)
class PaperController:
    """Algorithm 1 of Wu and Siltanen, with an end for targets outside the curve's range."""

    target: float
    span: Span
    settings: Settings
    max_steps: int

    def first(self) -> float:
        return self.settings.start_alpha or 1e-6

    def next(self, steps: Sequence[Step]) -> float | Status:
        band, streak, last = self.settings.band, self.settings.streak, steps[-1]
        errors = [self.target - step.ssim for step in steps[-streak:]]
        if len(errors) == streak and all(abs(error) < band for error in errors):
            return Status.CONVERGED
        if last.alpha >= self.span.ceiling and errors[-1] >= band:
            return Status.UNREACHABLE
        if last.alpha <= self.span.floor and len(errors) == streak and max(errors) <= -band:
            return Status.UNREGULARIZED
        return float(last.alpha * 10 ** (self.settings.gain * errors[-1]))

    def needs_closer_look(self, step: Step) -> bool:
        return abs(abs(self.target - step.ssim) - self.settings.band) < doubt(step) / 2


@dataclass(frozen=True)
class FastController:
    """A safeguarded secant on logit(S) against log(alpha), for the smallest alpha that meets the target."""

    target: float
    span: Span
    start_alpha: float | None
    known: Sequence[Step]
    """The curve that earlier runs measured."""
    max_steps: int

    @property
    def _tolerance(self) -> float:
        return min(TOLERANCE, (1 - self.target) / 5)

    def first(self) -> float:
        if self.start_alpha is not None or not self.known:
            return self.start_alpha or self.span.start
        nearest = min(self.known, key=lambda step: abs(step.ssim - self.target))
        proposal = self.next([nearest])
        return nearest.alpha if isinstance(proposal, Status) else proposal

    def needs_closer_look(self, step: Step) -> bool:
        return abs(step.ssim - self.target) < self._tolerance + doubt(step) / 2

    def next(self, steps: Sequence[Step]) -> float | Status:
        curve = sorted({step.alpha: step for step in (*self.known, *steps)}.values(), key=lambda s: s.alpha)
        last = steps[-1]
        # The newest step is believed; older, rougher ones only beyond their doubt.
        meets = [s for s in curve if s.ssim >= self.target - self._tolerance + (0 if s is last else doubt(s))]
        if not meets:
            return self._climb(curve, last)
        high = meets[0]
        if abs(last.ssim - self.target) <= self._tolerance and decades(high, last) < 0.15:
            high = last
        lower = [s for s in curve if s.alpha < high.alpha and s.ssim + (0 if s is last else doubt(s)) < self.target]
        low = lower[-1] if lower else None
        if abs(high.ssim - self.target) <= self._tolerance:
            if self._on_plateau(curve, high):
                return max(self.span.floor, high.alpha / 2)
            return Status.CONVERGED if high is last else high.alpha
        if low is None and high.alpha <= self.span.floor:
            return Status.UNREGULARIZED if high is last else high.alpha
        base = min([high, low or high], key=lambda step: abs(logit(step.ssim) - logit(self.target)))
        alpha = self._secant(curve, base, reach=1.0 if len(steps) < 3 else 2.0)
        if low is not None and not low.alpha < alpha < high.alpha:
            alpha = low.alpha * 10 ** ((logit(self.target) - logit(low.ssim)) / slope(low, high))
        return alpha

    def _secant(self, curve: Sequence[Step], base: Step, reach: float) -> float:
        others = sorted(curve, key=lambda step: abs(decades(base, step)))
        slopes = [slope(base, step) for step in others if abs(decades(base, step)) > 0.01]
        rise = slopes[0] if slopes else _USUAL_SLOPE
        move = (logit(self.target) - logit(base.ssim)) / min(max(rise, 0.05), 8)
        alpha = base.alpha * 10 ** min(max(move, -reach), reach)
        return float(min(max(alpha, self.span.floor), self.span.ceiling))

    def _on_plateau(self, curve: Sequence[Step], step: Step) -> bool:
        """Whether a clearly smaller alpha may meet the target too."""
        if step.alpha <= self.span.floor or any(0 < decades(other, step) < 0.35 for other in curve):
            return False
        others = [other for other in curve if abs(decades(step, other)) > 0.05]
        return bool(others) and slope(step, min(others, key=lambda o: abs(decades(step, o)))) < FLAT_SLOPE

    def _climb(self, curve: Sequence[Step], last: Step) -> float | Status:
        """Nothing has met the target yet."""
        for before, peak, after in zip(curve, curve[1:], curve[2:], strict=False):
            if peak.ssim > max(before.ssim, after.ssim, self.target - 0.02):
                # A hump near the target: its top may lie between the steps.
                wide = max(before, after, key=lambda step: abs(decades(peak, step)))
                if abs(decades(peak, wide)) > 0.4:
                    return math.sqrt(peak.alpha * wide.alpha)
        near = [step for step in curve if step.alpha > last.alpha and step.ssim + doubt(step) < self.target]
        top = near[-1] if near else last
        if top.alpha < self.span.ceiling:
            return self._secant(curve, top, reach=0.7 if len(curve) < 4 else 1.2)
        most = max(step.ssim for step in curve)
        if last.ssim >= most - 0.01 and last is not top and decades(last, curve[-1]) > 0:
            return Status.UNREACHABLE
        best = next(step for step in curve if step.ssim >= most - 0.005)
        return Status.UNREACHABLE if best is last else best.alpha


def make_controller(settings: Settings, target: float, span: Span, known: Sequence[Step]) -> Controller:
    if settings.controller == "paper":
        return PaperController(target, span, settings, settings.max_steps or 300)
    return FastController(target, span, settings.start_alpha, known, settings.max_steps or 20)
