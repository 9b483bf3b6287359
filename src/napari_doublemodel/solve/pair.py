"""Two solvers that follow one alpha, each on its own thread."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

import numpy as np

from napari_doublemodel.base.arrays import F32, Mask
from napari_doublemodel.base.threads import in_parallel
from napari_doublemodel.projectors import Projector
from napari_doublemodel.solve.cascade import start_cold
from napari_doublemodel.solve.memory import memory_policy
from napari_doublemodel.solve.solver import CYCLE, TIGHT, Solver, iterate

# Below this much work in an iteration, a whole cycle of them still gives the caller a turn several times a second.
_QUICK_RAY_STEPS = 40e6
# So many coarse iterations take about as long as one fine one.
_COARSE_ITERATIONS_AT_ONCE = 12


class Pair:
    """The twins' two solvers. They keep their converged states, from which other alphas start warm."""

    def __init__(self, solvers: Sequence[Solver], shared: Projector | None = None) -> None:
        self.solvers = solvers
        self._shared = shared
        self.alpha = math.nan
        projector = solvers[0].objective.system.projector
        self._most_kept = memory_policy(projector.grid).kept_solutions
        self._kept: dict[float, list[F32]] = {}
        self._cold = True
        work = math.prod(projector.geometry.shape) * projector.grid.size * projector.cost
        self._iterations_at_once = CYCLE if work < _QUICK_RAY_STEPS else 1

    @property
    def error(self) -> float:
        """The larger of the solvers' estimates of their relative distance from the minimiser."""
        return max(solver.error for solver in self.solvers)

    @property
    def iterations(self) -> int:
        """Those since the last new alpha."""
        return self.solvers[0].iterations

    def leave_out(self, views: Mask) -> None:
        """Fit all but these views from the next aim on."""
        if np.array_equal(views, self.solvers[0].objective.left_out):
            return
        for solver in self.solvers:
            solver.leave_out(views)
            solver.error = math.inf
        # What was learnt from a view must not help to predict it.
        self._cold = self._cold or bool(views.any())
        self._kept = {}
        self.alpha = math.nan

    def aim(self, alpha: float) -> Iterator[None]:
        """Start toward `alpha` from the best guess that earlier solutions, or coarser grids, give."""
        if self._cold:
            starts = [start_cold(solver, alpha) for solver in self.solvers]
            while any(in_parallel([partial(_take, start, _COARSE_ITERATIONS_AT_ONCE) for start in starts])):
                yield
        elif alpha != self.alpha:
            self._start_warm(alpha)
        self.alpha = alpha
        self._cold = False

    def _start_warm(self, alpha: float) -> None:
        # Rough states are not kept: going back to one would undo the work done since.
        if self.error <= TIGHT:
            self._kept[self.alpha] = [solver.now.state.copy() for solver in self.solvers]

        def distance(other: float) -> float:
            return abs(math.log(other / alpha))

        nearest = sorted(self._kept, key=distance)
        use_kept = bool(nearest) and distance(nearest[0]) <= distance(self.alpha)
        for index, solver in enumerate(self.solvers):
            solver.start(alpha, self._guess(alpha, nearest, index) if use_kept else None)
        for farthest in nearest[self._most_kept :]:
            del self._kept[farthest]

    def _guess(self, alpha: float, nearest: list[float], index: int) -> F32:
        """Interpolate, or extrapolate a little, along log(alpha)."""
        near = self._kept[nearest[0]][index]
        if len(nearest) == 1:
            return near
        share = math.log(alpha / nearest[0]) / math.log(nearest[1] / nearest[0])
        return near + max(share, -1.0) * (self._kept[nearest[1]][index] - near)

    def advance(self) -> None:
        """Take one iteration, or a few where they are quick."""
        groups = [self.solvers] if self._shared else [[solver] for solver in self.solvers]
        in_parallel([partial(self._advance, group) for group in groups])

    def _advance(self, solvers: Sequence[Solver]) -> None:
        for _ in range(self._iterations_at_once):
            iterate(solvers, self._shared)


def _take(steps: Iterator[None], count: int) -> bool:
    """Take `count` steps, and say whether there were that many."""
    return len(list(islice(steps, count))) == count
