"""How far an iteration still has to go, judged from how it has been moving."""

import math
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")

# Movement is measured over this share of the readings so far, and over two or more.
_WINDOW_SHARE = 0.25
# A window that moves nearly as far as the one before says only that the end is not in sight.
_MOST_RATIO = 0.85


class Gauge(Generic[T]):
    """Takes a reading every `spacing` iterations, and extrapolates their geometric decay."""

    def __init__(self, distance: Callable[[T, T], float], spacing: int) -> None:
        self._distance = distance
        self._spacing = spacing
        self._readings: list[T] = []
        self.covered = math.inf
        """The movement over the last window."""

    def restart(self) -> None:
        self._readings = []
        self.covered = math.inf

    def remaining(self, reading: T, least_decay: float) -> float:
        """`least_decay` is the fewest iterations in which the slowest error can fall by a factor of e.

        A warm start sheds its quick errors first, and would look finished without that floor.
        """
        readings = self._readings
        readings.append(reading)
        window = max(2, round(_WINDOW_SHARE * len(readings)))
        if len(readings) <= window:
            return math.inf
        # The farthest of them, since a path may swing back past where it was.
        self.covered = max(self._distance(reading, readings[-1 - back]) for back in {window, (window + 1) // 2})
        earlier = min(window, len(readings) - 1 - window)
        before = self._distance(readings[-1 - window], readings[-1 - window - earlier]) * window / max(earlier, 1)
        ratio = min(self.covered / before, _MOST_RATIO) if before else _MOST_RATIO * bool(self.covered)
        ratio = max(ratio, math.exp(-window * self._spacing / least_decay))
        return self.covered * ratio / (1 - ratio)
