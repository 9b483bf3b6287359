"""How far an iteration still has to go, judged from how it has been moving.

If each stretch of iterations moves r times as far as the one before, and the last one moved by d, then d r / (1 - r)
remains: the rest of a geometric series.
"""

import math
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")

# A stretch is this share of the readings so far, and two or more.
_STRETCH_SHARE = 0.25
# A stretch that moves nearly as far as the one before says only that the end is not in sight.
_MOST_RATIO = 0.85


class ConvergenceMonitor(Generic[T]):
    """Takes a reading every `spacing` iterations, and extrapolates their geometric decay."""

    def __init__(self, distance: Callable[[T, T], float], spacing: int) -> None:
        self._distance = distance
        self._spacing = spacing
        self._readings: list[T] = []
        self.last_movement = math.inf
        """How far the readings moved over the last stretch."""

    def restart(self) -> None:
        """Forget the readings, as when the iteration has a new goal."""
        self._readings = []
        self.last_movement = math.inf

    def remaining(self, reading: T, decay_iterations: float) -> float:
        """Take a reading, and estimate its distance from the limit. That is infinite until there are enough readings.

        `decay_iterations` is the fewest in which the slowest error can fall by a factor of e. A warm start sheds its
        quick errors first, and would look finished without that limit.
        """
        readings = self._readings
        readings.append(reading)
        stretch = max(2, round(_STRETCH_SHARE * len(readings)))
        if len(readings) <= stretch:
            return math.inf
        # From the stretch's start or from its middle, since a path may swing back past where it was.
        self.last_movement = max(self._distance(reading, readings[-1 - back]) for back in {stretch, (stretch + 1) // 2})
        if self.last_movement == 0:
            return 0.0
        earlier = min(stretch, len(readings) - 1 - stretch)
        movement_before = self._distance(readings[-1 - stretch], readings[-1 - stretch - earlier])
        movement_before = movement_before * stretch / max(earlier, 1)
        ratio = min(self.last_movement / movement_before, _MOST_RATIO) if movement_before else _MOST_RATIO
        ratio = max(ratio, math.exp(-stretch * self._spacing / decay_iterations))
        return self.last_movement * ratio / (1 - ratio)
