"""The curve as an RGB image, so that it is a layer like the twins. It needs no Qt."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.choose.records import Step
from napari_doublemodel.result.naming import plain

BLUE = "#3d9be9"
ORANGE = "#f08c28"
GREEN = "#3cb46e"
PURPLE = "#c06fd8"
SIDE_PX = 560
_LEFT = 118
_TOP = 62
_BOTTOM = 470
_RIGHT = 535
_RIGHT_WITH_SECOND_AXIS = 460
_LEAST_STEPS = 5
# An axis of up to so many decades has ticks at these multiples of each.
_MARKS_PER_DECADE = ((1.5, (1, 2, 5)), (2.4, (1, 3)), (math.inf, (1,)))
_PAPER = "#1c1f26"
_INK = "#e6e6e6"
_RULE = "#3a3f4a"


class SecondAxis(NamedTuple):
    """A second line with its own axis, on the right. Its points and its ticks are at heights of S."""

    label: str
    points: list[tuple[float, float]]
    ticks: list[tuple[float, str]]


@dataclass(frozen=True)
class Curve:
    """All that the plot of the similarity shows: against alpha, or `by_step`."""

    steps: tuple[Step, ...] = ()
    trials: tuple[Step, ...] = ()
    """Measured with some views held out, and drawn hollow."""
    marked: Step | None = None
    target: float | None = None
    band: float = 0.0
    label: str = "SSIM"
    pointer: float | None = None
    """The slider's alpha, while nothing has been solved there."""
    history: tuple[Step, ...] = ()
    """The run's own steps, in order."""
    by_step: bool = False

    def x_of(self, step: Step) -> float:
        """A step that is still being solved comes after the others."""
        if not self.by_step:
            return math.log10(step.alpha)
        return 1 + (self.history.index(step) if step in self.history else len(self.history))

    @property
    def mark(self) -> Step | None:
        """The marked step, if it has a place on this plot."""
        foreign = self.by_step and self.marked in self.steps and self.marked not in self.history
        return None if foreign else self.marked

    def points(self, *, hollow: bool) -> list[tuple[float, float]]:
        solid = [step for step in self.history if step not in self.trials] if self.by_step else self.steps
        return sorted((self.x_of(step), step.ssim) for step in (self.trials if hollow else solid))

    @property
    def _every(self) -> list[Step]:
        return [*(self.history if self.by_step else (*self.steps, *self.trials)), *filter(None, [self.mark])]

    @property
    def _log_alphas(self) -> tuple[float, float]:
        logs = [math.log10(step.alpha) for step in self._every] or [-1.0]
        return min(logs) - 0.3, max(logs) + 0.3

    @property
    def limits(self) -> tuple[float, float, float, float]:
        """The ranges of x and of S to draw."""
        lowest = min([(self.target or 0.99) - self.band, *(step.ssim for step in self._every)])
        left, right = (0.5, max(_LEAST_STEPS, len(self.history) + 1) + 0.5) if self.by_step else self._log_alphas
        return left, right, lowest - 0.15 * (1 - lowest) - 0.01, 1.0

    @property
    def x_ticks(self) -> list[tuple[float, str]]:
        left, right, _, _ = self.limits
        if not self.by_step:
            return [(tick, plain(10**tick)) for tick in decade_ticks(left, right) if self._every]
        every = next(m * 10**power for power in range(9) for m in (1, 2, 5) if right < 7 * m * 10**power)
        return [(tick, str(tick)) for tick in range(every, math.ceil(right), every)]

    @property
    def second_axis(self) -> SecondAxis | None:
        """Against the step, alpha is drawn too. Against alpha, so is the held-out error that chose it."""
        heights = self.limits[2:]
        if self.by_step:
            logs = [math.log10(step.alpha) for step in self.history]
            ticks = decade_ticks(*self._log_alphas) if logs else []
            return SecondAxis(
                "alpha",
                list(enumerate(np.interp(logs, self._log_alphas, heights).tolist(), 1)),
                [(float(np.interp(tick, self._log_alphas, heights)), plain(10**tick)) for tick in ticks],
            )
        errors = sorted((self.x_of(step), step.held_out_error) for step in self.trials if step.held_out_error)
        if not errors:
            return None
        least = min(error for _, error in errors)
        most_percent = max(1.0, *(100 * (error / least - 1) for _, error in errors))
        span = (-0.25 * most_percent, 1.15 * most_percent)
        spacing = next(m * 10**power for power in range(99) for m in (1, 2, 5) if most_percent < 3 * m * 10**power)
        return SecondAxis(
            "held-out error",
            [(x, float(np.interp(100 * (error / least - 1), span, heights))) for x, error in errors],
            [
                (float(np.interp(tick, span, heights)), f"+{tick}%" if tick else "least")
                for tick in range(0, math.ceil(span[1]), spacing)
            ],
        )


def decade_ticks(low: float, high: float) -> list[float]:
    """A few round values between two log10 limits, as log10."""
    if not abs(high) + abs(low) < 200:
        return []
    marks = next(marks for widest, marks in _MARKS_PER_DECADE if high - low < widest)
    every = max(1, math.ceil((high - low) / 5))
    ticks = [d + math.log10(m) for d in range(math.floor(low), math.ceil(high) + 1) if d % every == 0 for m in marks]
    return [tick for tick in ticks if low <= tick <= high]


@cache
def _font() -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(24)


class _Drawing:
    """A picture with a plot's coordinates."""

    def __init__(self, curve: Curve) -> None:
        self._curve = curve
        self._limits = curve.limits
        self._right = _RIGHT_WITH_SECOND_AXIS if curve.second_axis else _RIGHT
        self.picture = Image.new("RGB", (SIDE_PX, SIDE_PX), _PAPER)
        self._pen = ImageDraw.Draw(self.picture)

    def _x(self, x: float) -> float:
        left, right, _, _ = self._limits
        return _LEFT + (x - left) / (right - left) * (self._right - _LEFT)

    def _y(self, similarity: float) -> float:
        _, _, bottom, top = self._limits
        return min(_BOTTOM, max(_TOP, _BOTTOM - (similarity - bottom) / (top - bottom) * (_BOTTOM - _TOP)))

    def axes(self) -> None:
        """The grid, the labels and the target."""
        pen = self._pen
        curve = self._curve
        right = self._right
        _, _, bottom, top = self._limits
        target = curve.target
        if target is not None:
            pen.rectangle((_LEFT, self._y(target + curve.band), right, self._y(target - curve.band)), fill="#24503a")
        spacing = next(each for each in (0.01, 0.02, 0.05, 0.1, 0.2, 0.5) if (top - bottom) / each <= 6)
        for similarity in np.arange(top, bottom, -spacing).tolist():
            pen.line((_LEFT, self._y(similarity), right, self._y(similarity)), _RULE, 2)
            pen.text((_LEFT - 10, self._y(similarity)), f"{similarity:.2f}", _INK, _font(), "rm")
        for tick, words in curve.x_ticks:
            pen.line((self._x(tick), _TOP, self._x(tick), _BOTTOM), _RULE, 2)
            pen.text((self._x(tick), _BOTTOM + 10), words, _INK, _font(), "mt")
        pen.rectangle((_LEFT, _TOP, right, _BOTTOM), outline=_INK, width=2)
        if target is not None:
            pen.line((_LEFT, self._y(target), right, self._y(target)), GREEN, 2)
            pen.text((_LEFT + 8, max(_TOP + 26, self._y(target) - 6)), "target", GREEN, _font(), "lb")

        pen.text(((_LEFT + right) / 2, SIDE_PX - 14), "step" if curve.by_step else "alpha", _INK, _font(), "mb")
        y_label = Image.new("RGB", (_BOTTOM - _TOP, 36), _PAPER)
        ImageDraw.Draw(y_label).text((y_label.width / 2, 18), curve.label, _INK, _font(), "mm")
        self.picture.paste(y_label.rotate(90, expand=True), (10, _TOP))

    def second_axis(self, axis: SecondAxis) -> None:
        for height, words in axis.ticks:
            self._pen.text((self._right + 8, self._y(height)), words, PURPLE, _font(), "lm")
        self._pen.text((SIDE_PX - 14, _TOP - 14), axis.label, PURPLE, _font(), "rb")
        points = [(self._x(x), self._y(height)) for x, height in axis.points]
        self._pen.line(points, PURPLE, 3)
        for point in points:
            self._pen.circle(point, 4, PURPLE)

    def points(self) -> None:
        """The steps, and a ring around the marked one."""
        pen = self._pen
        curve = self._curve
        for hollow in (True, False):
            points = [(self._x(x), self._y(similarity)) for x, similarity in curve.points(hollow=hollow)]
            pen.line(points, BLUE, 1 if hollow else 3)
            for point in points:
                pen.circle(point, 7 if len(points) < 25 else 4, _PAPER if hollow else BLUE, BLUE, 2)
        if (marked := curve.mark) is not None:
            pen.circle((self._x(curve.x_of(marked)), self._y(marked.ssim)), 13, outline=ORANGE, width=4)
            pen.text((self._right - 10, _BOTTOM - 10), caption(marked), ORANGE, _font(), "rb")


@lru_cache(maxsize=1)
def curve_picture(curve: Curve) -> Array:
    """The plot as [y, x, RGB]."""
    drawing = _Drawing(curve)
    drawing.axes()
    if (second_axis := curve.second_axis) is not None:
        drawing.second_axis(second_axis)
    drawing.points()
    return np.array(drawing.picture)


def caption(step: Step) -> str:
    """A step's alpha and similarity in a few words."""
    return f"alpha {plain(step.alpha)}, similarity {step.ssim:.3f}"
