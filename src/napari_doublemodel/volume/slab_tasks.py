"""What a Dask worker does for a volume in 3D. Slabs overlap, so that none needs another's result."""

import time
from pathlib import Path

import numpy as np

from napari_doublemodel.base.errors import InputError, explain
from napari_doublemodel.prepare.scans import twin_grid
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.scan.scan import Scan, Slab
from napari_doublemodel.solve.cascade import start_cold
from napari_doublemodel.solve.fdk import fdk
from napari_doublemodel.solve.solver import TIGHT, Solver, iterate, share_done
from napari_doublemodel.solve.system import System
from napari_doublemodel.volume.plan import Plan
from napari_doublemodel.volume.slabs import slab_grid

_BEAT_S = 1.0


def twin_scan(plan: Plan, row: int) -> Scan:
    """The thin slab around a detector row."""
    grid, shown = twin_grid(plan.ready, plan.grid, row)
    assert grid.heights is not None
    slab = Slab(plan.rows(grid.heights.rows), grid, shown)
    return plan.scan(slab.sinogram, slab)


def back_project(plan: Plan, core: range) -> None:
    plan.check()
    grid = slab_grid(*plan.extent, core)
    assert grid.heights is not None
    try:
        data = plan.averaging.averaged(plan.rows(grid.heights.rows))
    except InputError:
        return  # the slab will fail too, and say why
    for index, image in zip(core, fdk(data, plan.averaging.geometry, grid, plan.threads), strict=True):
        plan.store.fdk.write(index - plan.slices.start, image, {"row": plan.row_of(index)})


def beat_file(plan: Plan, core: range) -> Path:
    """Where a slab under way leaves the share of it that is done, for the estimate of the time left."""
    return plan.permit.with_name(f"{plan.permit.name}-{core.start}")


def solve_slab(plan: Plan, alpha: float, core: range) -> dict[int, str]:
    """Reconstruct a slab, and write the slices that are missing. Returns the rows that failed, with the reason."""
    plan.check()
    missing = [index for index in core if plan.store.receipt(index - plan.slices.start) is None]
    grid = slab_grid(*plan.extent, core)
    assert grid.heights is not None
    system = System(make_projector("numba", plan.averaging.geometry, grid, threads=plan.threads), plan.threads)
    try:
        solver = Solver(system, plan.averaging.averaged(plan.rows(grid.heights.rows)), plan.prior)
    except InputError as refusal:
        return {plan.row_of(index): explain(refusal) for index in missing}
    for _ in start_cold(solver, alpha):
        plan.check()
    beaten = time.monotonic()
    while not solver.is_done(TIGHT):
        iterate([solver])
        plan.check()
        if time.monotonic() - beaten > _BEAT_S:
            beat_file(plan, core).write_text(str(share_done(solver.error)), encoding="utf-8")
            beaten = time.monotonic()
    images = solver.slices(grid.heights.inner)
    error = solver.error
    iterations = solver.iterations
    del solver
    if not (np.isfinite(images).all() and np.isfinite(error)):
        return {
            plan.row_of(index): "The reconstruction is not finite; the rows hold extreme values." for index in missing
        }
    for index in missing:
        plan.check()
        facts = {"row": plan.row_of(index), "alpha": alpha, "error": error, "iterations": iterations}
        plan.store.write(index - plan.slices.start, images[index - core.start], facts)
    return {}
