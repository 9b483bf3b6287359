"""The curve as an RGB image, so that it is a layer like the twins. It needs no Qt."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.choose.records import Step

BLUE, ORANGE, GREEN = "#3d9be9", "#f08c28", "#3cb46e"
SIDE_PX = 560
_LEFT, _TOP, _RIGHT, _BOTTOM = 118, 62, 535, 470
_PAPER, _INK, _RULE = "#1c1f26", "#e6e6e6", "#3a3f4a"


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

    @property
    def limits(self) -> tuple[float, float, float, float]:
        """The ranges of log10(alpha) and of S to draw."""
        every = [*self.steps, *self.trials, *filter(None, [self.marked])]
        logs = [math.log10(step.alpha) for step in every] or [-1.0]
        lowest = min([self.target or 0.99, *(step.ssim for step in every)])
        return min(logs) - 0.3, max(logs) + 0.3, lowest - 0.15 * (1 - lowest) - 0.01, 1.0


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
    pen, font = ImageDraw.Draw(picture), _font()
    left, right, bottom, top = curve.limits

    def x_of(log_alpha: float) -> float:
        return _LEFT + (log_alpha - left) / (right - left) * (_RIGHT - _LEFT)

    def y_of(score: float) -> float:
        return min(_BOTTOM, max(_TOP, _BOTTOM - (score - bottom) / (top - bottom) * (_BOTTOM - _TOP)))

    if (target := curve.target) is not None:
        pen.rectangle((_LEFT, y_of(target + curve.band), _RIGHT, y_of(target - curve.band)), fill="#24503a")
    spacing = next(each for each in (0.01, 0.02, 0.05, 0.1, 0.2, 0.5) if (top - bottom) / each <= 6)
    for score in np.arange(top, bottom, -spacing).tolist():
        pen.line((_LEFT, y_of(score), _RIGHT, y_of(score)), _RULE, 2)
        pen.text((_LEFT - 10, y_of(score)), f"{score:.2f}", _INK, font, "rm")
    for tick in decade_ticks(left, right):
        pen.line((x_of(tick), _TOP, x_of(tick), _BOTTOM), _RULE, 2)
        pen.text((x_of(tick), _BOTTOM + 10), plain(10**tick), _INK, font, "mt")
    pen.rectangle((_LEFT, _TOP, _RIGHT, _BOTTOM), outline=_INK, width=2)
    if target is not None:
        pen.line((_LEFT, y_of(target), _RIGHT, y_of(target)), GREEN, 2)
        pen.text((_LEFT + 8, max(_TOP + 26, y_of(target) - 6)), "target", GREEN, font, "lb")
    pen.text(((_LEFT + _RIGHT) / 2, SIDE_PX - 14), "alpha", _INK, font, "mb")
    upright = Image.new("RGB", (_BOTTOM - _TOP, 36), _PAPER)
    ImageDraw.Draw(upright).text((upright.width / 2, 18), curve.label, _INK, font, "mm")
    picture.paste(upright.rotate(90, expand=True), (10, _TOP))
    for steps, fill in ((curve.trials, _PAPER), (curve.steps, BLUE)):
        points = sorted((x_of(math.log10(step.alpha)), y_of(step.ssim)) for step in steps)
        pen.line(points, BLUE, 3 if fill == BLUE else 1)
        for point in points:
            pen.circle(point, 7, fill, BLUE, 2)
    if (current := curve.marked) is not None:
        pen.circle((x_of(math.log10(current.alpha)), y_of(current.ssim)), 13, outline=ORANGE, width=4)
        pen.text((_RIGHT - 10, _BOTTOM - 10), caption(current), ORANGE, font, "rb")
    return np.array(picture)


def caption(step: Step) -> str:
    return f"alpha {plain(step.alpha)}, S {step.ssim:.3f}"
