"""What a Dask worker does, slice by slice. Each task reads its own rows and writes its own chunks."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError, explain
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.records import Result
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.save.atomic import new_file
from napari_doublemodel.solve.cascade import start_cold
from napari_doublemodel.solve.solver import TIGHT, Solver, iterate
from napari_doublemodel.solve.system import System
from napari_doublemodel.volume.plan import Plan
from napari_doublemodel.volume.slab_tasks import twin_scan


def stage(plan: Plan, path: Path, views: range) -> None:
    part = plan.measured(plan.ready.views[views.start : views.stop], plan.staged)
    with new_file(path) as draft:
        np.save(draft, part)


def _choose(plan: Plan, sinogram: F32) -> Result:
    return finish(Loop().run(plan.scan(sinogram), plan.settings), plan.check)


def probe_record(row: int, result: Result) -> dict[str, Any]:
    facts = {"row": row, "alpha": result.alpha, "ssim": result.ssim, "status": str(result.status)}
    return {**facts, "warnings": list(result.warnings)}


def probe(plan: Plan, row: int) -> dict[str, Any] | None:
    """The choice of alpha on one row, or on the slab around it; None if that is unusable."""
    plan.check()
    try:
        if plan.slabs:
            return probe_record(row, finish(Loop().run(twin_scan(plan, row), plan.settings), plan.check))
        return probe_record(row, _choose(plan, plan.rows(range(row, row + 1))[..., 0]))
    except InputError:
        return None


def _read_each(plan: Plan, rows: Sequence[int]) -> list[F32 | InputError]:
    try:
        block = plan.rows(range(rows[0], rows[-1] + 1))
        return [np.ascontiguousarray(block[..., row - rows[0]]) for row in rows]
    except InputError as error:
        # One damaged row must not cost its neighbours.
        return [error] if len(rows) == 1 else [_read_each(plan, [row])[0] for row in rows]


def solve_rows(plan: Plan, alpha: float, rows: Sequence[int]) -> dict[int, str]:
    """Reconstruct and write some neighbouring rows. Returns those that failed, with the reason."""
    plan.check()
    failed = {}
    shared = {}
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
            plan.store.write(row - plan.slices.start, result.reconstruction, {**facts, "error": result.steps[-1].error})
    return failed | (_solve_together(plan, alpha, shared) if shared else {})


def _solve_together(plan: Plan, alpha: float, sinograms: dict[int, F32]) -> dict[int, str]:
    """The slices share projections and nothing else, so none depends on which others are present."""
    system = System(make_projector(plan.settings.backend, plan.averaging.geometry, plan.grid, stacked=True))
    solvers = {
        row: Solver(system, plan.averaging.averaged(sinogram), plan.prior) for row, sinogram in sinograms.items()
    }
    failed = {}
    for solver in solvers.values():
        for _ in start_cold(solver, alpha):
            plan.check()
    while solvers:
        plan.check()
        iterate(list(solvers.values()))
        for row in [row for row, solver in solvers.items() if solver.is_done(TIGHT)]:
            solver = solvers.pop(row)
            (image,) = solver.slices()
            if np.isfinite(image).all() and np.isfinite(solver.error):
                plan.store.write(row - plan.slices.start, image, {"row": row, "alpha": alpha, "error": solver.error})
            else:
                failed[row] = "The reconstruction is not finite; the row holds extreme values."
    return failed
