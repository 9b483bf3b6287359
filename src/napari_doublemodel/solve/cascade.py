"""A cold start from coarser grids. Broad shapes, and the part of the data that no image explains, are slow to settle
and cheap to find there."""

from collections.abc import Iterator
from dataclasses import replace

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.scan.geometry import resampled, unbinned
from napari_doublemodel.solve.solver import Solver, iterate
from napari_doublemodel.solve.system import System

# No grid is coarser than this, and no detector.
_LEAST_PX = 56
_LEAST_COLUMNS = 32
# A coarse solve ends at this error, which is below its difference from the fine one, or after so many decay times.
_COARSE_ERROR = 0.01
_COARSE_DECAYS = 8
# Six halvings take the largest grid to the least.
_MOST_LEVELS = 6


def _coarser(solver: Solver, factor: int) -> Solver:
    """Slabs keep their height, and so are only roughly the same problem."""
    projector = solver.system.projector
    data = solver.measured
    fine = projector.grid
    columns = data.shape[1] // factor
    size = -(-fine.size // factor)
    heights = fine.heights and replace(fine.heights, radius=fine.heights.radius * size / fine.size)
    grid = replace(fine.resized(size), heights=heights)
    binned = data[:, : columns * factor].reshape(len(data), columns, factor, *data.shape[2:]).mean(axis=2)
    geometry = replace(unbinned(projector.geometry), binning=factor)
    threads = solver.system.threads
    system = System(make_projector("numba", geometry, grid, threads=threads), threads)
    coarse = Solver(system, binned, replace(solver.prior, support=resampled(solver.bounds.inside > 0, size)))
    coarse.leave_out(solver.left_out)
    return coarse


def start_cold(solver: Solver, alpha: float) -> Iterator[None]:
    """Aim the solver at `alpha`, whatever it has done before. Yields after each coarse iteration."""
    projector = solver.system.projector
    most = min(projector.grid.size // _LEAST_PX, projector.geometry.shape[1] // _LEAST_COLUMNS)
    # Where everything is slow, as on a short arc, each halving pays; otherwise every other does.
    stride = 2 if solver.is_slow or most < 4 else 4
    state: F32 | None = None
    coarse = None
    for factor in [stride**k for k in range(_MOST_LEVELS, 0, -1) if stride**k <= most]:
        coarse, before = _coarser(solver, factor), coarse
        # Binning takes that share of the data term, and each derivative changes the penalty's sum in step.
        coarse.start(
            alpha * factor ** (1 - solver.prior.regularizer.derivatives),
            None if before is None else coarse.lift(before),
        )
        while not coarse.is_done(_COARSE_ERROR, round(_COARSE_DECAYS * coarse.least_decay)):
            iterate([coarse])
            yield
    if coarse is not None:
        state = solver.lift(coarse)
    else:
        solver.state.fill(0)
    solver.start(alpha, state)
