"""Cross-validation: the alpha whose image best predicts views that it was not given."""

import math
from collections.abc import Sequence

import numpy as np

from napari_doublemodel.base.arrays import dot
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.choose.problem import Problem
from napari_doublemodel.scan.geometry import some_views
from napari_doublemodel.solve.data_term import DataTerm
from napari_doublemodel.solve.fbp import ramp_filter
from napari_doublemodel.solve.pair import Pair
from napari_doublemodel.solve.solver import Solver

_EVERY = 7
_FOLDS = (1, 4)
_PRECISION = (0.012, 90)
# No view measures what lies along starved rays either: doublings for each share of such rays, and their limit.
_BLIND_DOUBLINGS, _MOST_BLIND_DOUBLINGS = 15.0, 2.0


class HeldOut:
    """Two folds, each without every seventh direction."""

    def __init__(self, problem: Problem) -> None:
        geometry, sinogram = problem.scan.geometry, problem.data
        # Opposite views see nearly the same lines, so they leave together.
        _, direction = np.unique(np.round(np.multiply(geometry.angles_deg, 100)) % 18000, return_inverse=True)
        if direction.max() + 1 < 6:
            raise InputError(
                f"Holding views out needs 6 or more directions, and this scan has {direction.max() + 1}. "
                "Type a target instead."
            )
        solvers, self._tests = [], []
        for fold in _FOLDS:
            out = direction % _EVERY == fold
            solvers.append(Solver(problem.system(some_views(geometry, ~out)), sinogram[~out], problem.prior))
            # A geometry needs two views; the spare one is not scored.
            views = np.append(np.flatnonzero(out), np.flatnonzero(~out)[0])
            self._tests.append((problem.system(some_views(geometry, views)).projector, sinogram[out]))
        self._pair, self._prior = Pair(solvers), problem.prior

    def error(self, alpha: float) -> Job[float]:
        """The ramp-weighted prediction error, which by the slice theorem follows the image's error."""
        self._pair.aim(alpha)
        for _ in self._pair.refine(*_PRECISION):
            yield Progress(f"Predicting held-out views at alpha = {alpha:.3g}")
        total = 0.0
        for solver, (projector, measured) in zip(self._pair.solvers, self._tests, strict=True):
            term = DataTerm(measured, weighted=self._prior.weighted, spreads=solver.term.spreads)
            miss = term.apply((projector.forward([solver.image])[0][:-1] - measured) / measured.std())
            if (heights := projector.grid.heights) is not None:
                # The outer rows cross slices that the slab does not determine.
                level = miss[..., heights.core.start - heights.rows.start : heights.core.stop - heights.rows.start]
                miss = np.moveaxis(level, 2, 0).reshape(-1, miss.shape[1])
            total += dot(miss, ramp_filter(miss, cutoff=math.inf))
        return total


def held_out_alpha(problem: Problem, ladder: Sequence[float]) -> Job[float]:
    """Walk a rising, log-spaced ladder of alphas downhill, and interpolate the bottom."""
    folds = HeldOut(problem)
    errors: dict[int, float] = {}
    best = int(np.argmin(np.abs(np.log(np.divide(ladder, problem.span.start)))))
    while True:
        for rung in (best, best - 1, best + 1):
            if 0 <= rung < len(ladder) and rung not in errors:
                errors[rung] = yield from folds.error(ladder[rung])
                if errors[rung] < errors[best]:
                    best = rung
                    break
        else:
            break
    if best in (0, len(ladder) - 1):
        return ladder[best]
    below, at, above = (errors[best + k] for k in (-1, 0, 1))
    shift = (below - above) / (2 * (below - 2 * at + above) or math.inf)
    return float(ladder[best] * (ladder[1] / ladder[0]) ** shift)


def suggest_alpha(problem: Problem) -> Job[float]:
    """The alpha whose similarity is suggested as the target.

    Held-out views ask for too little: they cannot see errors that no view measures, and they reward
    pixel patterns that mimic sub-pixel edges. Each regularizer's `caution` makes up for that.
    """
    span = problem.span
    ladder = [span.start * 2.0**k for k in range(-5, 14) if span.start * 2.0**k <= span.ceiling]
    alpha = yield from held_out_alpha(problem, ladder)
    blind = min(_MOST_BLIND_DOUBLINGS, _BLIND_DOUBLINGS * problem.blind_share)
    return float(alpha * 2 ** (problem.prior.regularizer.caution(problem.pixel_share, problem.sparsity) + blind))
