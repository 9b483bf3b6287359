"""The curve as an RGB image, so that it is a layer like the twins. It needs no Qt."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.choose.records import Step

BLUE = "#3d9be9"
ORANGE = "#f08c28"
GREEN = "#3cb46e"
PURPLE = "#c06fd8"
SIDE_PX = 560
_LEFT = 118
_TOP = 62
_BOTTOM = 470
# The plot ends at the first, or at the second to leave room for alpha's axis.
_RIGHTS = (535, 465)
_LEAST_STEPS = 5
_PAPER = "#1c1f26"
_INK = "#e6e6e6"
_RULE = "#3a3f4a"


@dataclass(frozen=True)
class Curve:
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

    def _height(self, log_alpha: float) -> float:
        return float(np.interp(log_alpha, self._log_alphas, self.limits[2:]))

    @property
    def alphas(self) -> list[tuple[float, float]]:
        """Against the step, alpha is drawn too, on an axis of its own. These are its points, at heights of S."""
        logs = [math.log10(step.alpha) for step in self.history * self.by_step]
        return list(enumerate(np.interp(logs, self._log_alphas, self.limits[2:]).tolist(), 1))

    @property
    def alpha_ticks(self) -> list[tuple[float, str]]:
        ticks = decade_ticks(*self._log_alphas) if self.by_step and self.history else []
        return [(self._height(tick), plain(10**tick)) for tick in ticks]


def decade_ticks(low: float, high: float) -> list[float]:
    """A few round values between two log10 limits, as log10."""
    if not abs(high) + abs(low) < 200:
        return []
    marks = (1, 2, 5) if high - low < 1.5 else (1, 3) if high - low < 2.4 else (1,)
    every = max(1, math.ceil((high - low) / 5))
    ticks = [d + math.log10(m) for d in range(math.floor(low), math.ceil(high) + 1) if d % every == 0 for m in marks]
    return [tick for tick in ticks if low <= tick <= high]


def plain(number: float) -> str:
    """To three digits, with no exponent below a million."""
    return f"{float(f'{number:.3g}'):g}"


@cache
def _font() -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(24)


@lru_cache(maxsize=1)
def curve_picture(curve: Curve) -> Array:
    picture = Image.new("RGB", (SIDE_PX, SIDE_PX), _PAPER)
    pen = ImageDraw.Draw(picture)
    font = _font()
    left, right, bottom, top = curve.limits

    end = _RIGHTS[curve.by_step]

    def x_of(x: float) -> float:
        return _LEFT + (x - left) / (right - left) * (end - _LEFT)

    def y_of(score: float) -> float:
        return min(_BOTTOM, max(_TOP, _BOTTOM - (score - bottom) / (top - bottom) * (_BOTTOM - _TOP)))

    if (target := curve.target) is not None:
        pen.rectangle((_LEFT, y_of(target + curve.band), end, y_of(target - curve.band)), fill="#24503a")
    spacing = next(each for each in (0.01, 0.02, 0.05, 0.1, 0.2, 0.5) if (top - bottom) / each <= 6)
    for score in np.arange(top, bottom, -spacing).tolist():
        pen.line((_LEFT, y_of(score), end, y_of(score)), _RULE, 2)
        pen.text((_LEFT - 10, y_of(score)), f"{score:.2f}", _INK, font, "rm")
    for tick, words in curve.x_ticks:
        pen.line((x_of(tick), _TOP, x_of(tick), _BOTTOM), _RULE, 2)
        pen.text((x_of(tick), _BOTTOM + 10), words, _INK, font, "mt")
    pen.rectangle((_LEFT, _TOP, end, _BOTTOM), outline=_INK, width=2)
    if target is not None:
        pen.line((_LEFT, y_of(target), end, y_of(target)), GREEN, 2)
        pen.text((_LEFT + 8, max(_TOP + 26, y_of(target) - 6)), "target", GREEN, font, "lb")
    pen.text(((_LEFT + end) / 2, SIDE_PX - 14), "step" if curve.by_step else "alpha", _INK, font, "mb")
    upright = Image.new("RGB", (_BOTTOM - _TOP, 36), _PAPER)
    ImageDraw.Draw(upright).text((upright.width / 2, 18), curve.label, _INK, font, "mm")
    picture.paste(upright.rotate(90, expand=True), (10, _TOP))
    for height, words in curve.alpha_ticks:
        pen.text((end + 8, y_of(height)), words, PURPLE, font, "lm")
    if curve.by_step:
        pen.text((end + 8, _TOP - 14), "alpha", PURPLE, font, "lb")
        pen.line([(x_of(x), y_of(height)) for x, height in curve.alphas], PURPLE, 3)
    for fill in (_PAPER, BLUE):
        points = [(x_of(x), y_of(score)) for x, score in curve.points(hollow=fill == _PAPER)]
        pen.line(points, BLUE, 3 if fill == BLUE else 1)
        for point in points:
            pen.circle(point, 7 if len(points) < 25 else 4, fill, BLUE, 2)
    if (current := curve.mark) is not None:
        pen.circle((x_of(curve.x_of(current)), y_of(current.ssim)), 13, outline=ORANGE, width=4)
        pen.text((end - 10, _BOTTOM - 10), caption(current), ORANGE, font, "rb")
    return np.array(picture)


def caption(step: Step) -> str:
    return f"alpha {plain(step.alpha)}, S {step.ssim:.3f}"
