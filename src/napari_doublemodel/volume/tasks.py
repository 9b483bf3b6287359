"""What a Dask worker does. Each task reads its own rows and writes its own chunks."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError, explain
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.records import Result
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.io.atomic import new_file
from napari_doublemodel.prepare.recipe import Recipe
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.scan.geometry import Grid
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.solve.solver import TIGHT, Prior, Solver, iterate
from napari_doublemodel.solve.system import System
from napari_doublemodel.volume.store import Store

_STAGED_BYTES = 2**27


class RevokedError(Exception):
    """The run's permit is gone, or a worker cannot see it."""


@dataclass(frozen=True, eq=False)
class Plan:
    recipe: Recipe
    settings: Settings
    grid: Grid
    prior: Prior
    rows: range
    store: Store
    permit: Path
    """A file that exists while the run may go on. Deleting it stops every worker, even on a full disk."""
    staged: bool
    """The views are first copied into files that can be read by row."""
    own_alpha: frozenset[int]
    """The rows that get a choice of their own."""

    def check(self, *_: object) -> None:
        if not self.permit.exists():
            raise RevokedError

    def staged_files(self) -> dict[Path, slice]:
        n_views, n_bins = self.recipe.layout.geometry.shape
        step = max(1, _STAGED_BYTES // (4 * self.recipe.layout.n_rows * n_bins))
        folder = self.store.work / "staged"
        return {folder / f"{first}.npy": slice(first, first + step) for first in range(0, n_views, step)}

    def sinograms(self, rows: Sequence[int]) -> list[F32 | InputError]:
        span = slice(rows[0], rows[-1] + 1)
        if self.staged:
            within = slice(span.start - self.rows.start, span.stop - self.rows.start)
            block = np.concatenate(
                [np.load(path, mmap_mode="r")[within].swapaxes(0, 1) for path in self.staged_files()]
            )
        else:
            block = self.recipe.layout.read(slice(None), span)
        prepared = self.recipe.sinograms(span, block)
        return [prepared[row - rows[0]] for row in rows]


def stage(plan: Plan, path: Path, views: slice) -> None:
    plan.check()
    part = plan.recipe.layout.read(views, slice(plan.rows.start, plan.rows.stop))
    with new_file(path) as draft:
        np.save(draft, np.ascontiguousarray(part.swapaxes(0, 1)))


def _choose(plan: Plan, sinogram: F32) -> Result:
    return finish(Loop().run(Scan(sinogram, plan.recipe.geometry), plan.settings), plan.check)


def probe(plan: Plan, row: int) -> dict[str, object] | None:
    """The choice of alpha on one row, or None if the row is unusable."""
    plan.check()
    try:
        (sinogram,) = plan.sinograms([row])
        if isinstance(sinogram, InputError):
            return None
        result = _choose(plan, sinogram)
    except InputError:
        return None
    return {
        "row": row,
        "alpha": result.alpha,
        "status": str(result.status),
        "warnings": list(result.warnings),
    }


def _read_each(plan: Plan, rows: Sequence[int]) -> list[F32 | InputError]:
    try:
        return plan.sinograms(rows)
    except InputError as error:
        # One damaged row must not cost its neighbours.
        return [error] if len(rows) == 1 else [_read_each(plan, [row])[0] for row in rows]


def solve_rows(plan: Plan, alpha: float, rows: Sequence[int]) -> dict[int, str]:
    """Reconstruct and write some neighbouring rows. Returns those that failed, with the reason."""
    plan.check()
    failed, shared = {}, {}
    for row, sinogram in zip(rows, _read_each(plan, rows), strict=True):
        if isinstance(sinogram, InputError):
            failed[row] = explain(sinogram)
        elif row not in plan.own_alpha:
            shared[row] = sinogram
        else:
            try:
                result = _choose(plan, sinogram)
            except InputError as error:
                failed[row] = explain(error)
                continue
            facts = {"row": row, "alpha": result.alpha, "ssim": result.ssim, "status": str(result.status)}
            plan.store.write(row - plan.rows.start, result.reconstruction, {**facts, "error": result.steps[-1].error})
    return failed | (_solve_together(plan, alpha, shared) if shared else {})


def _solve_together(plan: Plan, alpha: float, sinograms: dict[int, F32]) -> dict[int, str]:
    """The slices share projections and nothing else, so none depends on which others are present."""
    system = System(make_projector(plan.settings.backend, plan.recipe.geometry, plan.grid, stacked=True))
    solvers = {row: Solver(system, sinogram, plan.prior) for row, sinogram in sinograms.items()}
    failed = {}
    for solver in solvers.values():
        solver.start(alpha)
    while solvers:
        plan.check()
        iterate(list(solvers.values()))
        for row in [row for row, solver in solvers.items() if solver.is_done(TIGHT)]:
            solver = solvers.pop(row)
            if np.isfinite(solver.image).all() and np.isfinite(solver.error):
                plan.store.write(
                    row - plan.rows.start, solver.image, {"row": row, "alpha": alpha, "error": solver.error}
                )
            else:
                failed[row] = "The reconstruction is not finite; the row holds extreme values."
    return failed
