"""Two solvers that follow one alpha, each on its own thread."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.threads import together
from napari_doublemodel.solve.solver import CYCLE, TIGHT, Solver, iterate

_KEPT_STATES, _KEPT_SLAB_STATES = 4, 2
_QUICK_RAY_STEPS = 40e6


class Pair:
    def __init__(self, solvers: Sequence[Solver]) -> None:
        self.solvers = solvers
        self.alpha = math.nan
        self._keeps = _KEPT_SLAB_STATES if solvers[0].system.projector.grid.heights else _KEPT_STATES
        self._kept: dict[float, list[F32]] = {}
        projector = solvers[0].system.projector
        # The caller must get a turn several times a second, however large the problem.
        work = math.prod(projector.geometry.shape) * projector.grid.size * projector.cost
        self._burst = CYCLE if work < _QUICK_RAY_STEPS else 1

    @property
    def error(self) -> float:
        return max(solver.error for solver in self.solvers)

    @property
    def iterations(self) -> int:
        return self.solvers[0].iterations

    def aim(self, alpha: float) -> None:
        """Start toward `alpha` from the best guess that earlier solutions give."""
        if alpha == self.alpha:
            return
        # Rough states are not kept: going back to one would undo the work done since.
        if self.error <= TIGHT:
            self._kept[self.alpha] = [solver.state.copy() for solver in self.solvers]

        def distance(other: float) -> float:
            return abs(math.log(other / alpha))

        nearest = sorted(self._kept, key=distance)
        use_kept = bool(nearest) and distance(nearest[0]) <= distance(self.alpha)
        for index, solver in enumerate(self.solvers):
            solver.start(alpha, self._guess(alpha, nearest, index) if use_kept else None)
        for farthest in nearest[self._keeps :]:
            del self._kept[farthest]
        self.alpha = alpha

    def _guess(self, alpha: float, nearest: list[float], index: int) -> F32:
        """Interpolate, or extrapolate a little, along log(alpha)."""
        near = self._kept[nearest[0]][index]
        if len(nearest) == 1:
            return near
        share = math.log(alpha / nearest[0]) / math.log(nearest[1] / nearest[0])
        return near + max(share, -1.0) * (self._kept[nearest[1]][index] - near)

    def refine(self, tolerance: float, most: int) -> Iterator[None]:
        """Iterate until both are within `tolerance`, or have had `most` iterations at this alpha."""
        while self.error > tolerance and self.iterations < most:
            together([partial(self._advance, solver) for solver in self.solvers])
            yield

    def _advance(self, solver: Solver) -> None:
        for _ in range(self._burst):
            iterate([solver])
