"""The iterative solver in 3D. The volume is cut into slabs whose rows overlap, so that none needs another's result."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from napari_doublemodel.algorithms.base import Algorithm, Made, Work
from napari_doublemodel.algorithms.cost import solving_seconds
from napari_doublemodel.algorithms.cutting import slabs_at_once, slabs_with
from napari_doublemodel.algorithms.subject import Subject
from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.lanes import padded
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.scan.grid import SlabGrid
from napari_doublemodel.scan.scan import Scan, Slab
from napari_doublemodel.solve.cascade import start_cold
from napari_doublemodel.solve.fdk import fdk
from napari_doublemodel.solve.progress import share_done
from napari_doublemodel.solve.solver import TIGHT, iterate


@dataclass(frozen=True, eq=False, kw_only=True)
class BySlabs(Algorithm):
    """A task takes one slab."""

    subject: Subject
    like: Scan
    """The twins get a scan that is like this one, but for its data."""
    shows_twins: bool = True
    keeps_rows: bool = True

    def _slab_grid(self, core: range) -> SlabGrid:
        return self.request.geometry.slab_grid(self.subject.grid, core, self.subject.beyond)

    def _twin_grid(self) -> SlabGrid:
        return self._slab_grid(self.request.geometry.twin_core(self.probe_rows[0]))

    def slab_bytes(self, core: range) -> int:
        """About the most memory that the task for these slices takes."""
        return self.subject.bytes_for(self._slab_grid(core))

    def task_bytes(self) -> float:
        return max(map(self.slab_bytes, self.choices.slabs))

    def tasks_at_once(self) -> int:
        size = self.shown.size
        what = f"a {size} x {size} volume from {self.subject.averaging.geometry.shape[0]} views"
        return slabs_at_once(self.slab_bytes, self.choices.slabs, what)

    def batches(self, missing: Sequence[int]) -> list[Sequence[int]]:
        return list(slabs_with(self.choices.slabs, missing, self.request.geometry.slice_at(self.probe_rows[0])))

    def rows_for(self, slices: range) -> range:
        return self._slab_grid(slices).extent.rows

    def probe_rows_needed(self) -> range:
        return self._twin_grid().extent.rows

    def seconds(self, missing: Sequence[int], *, with_choice: bool) -> float:
        geometry, twins = self.subject.to_time(self._twin_grid())
        solved = [self.subject.to_time(self._slab_grid(core))[1] for core in slabs_with(self.choices.slabs, missing)]
        n_to_solve = sum(padded(grid.shape[2]) for grid in solved)
        return solving_seconds(self.request, geometry, twins, n_to_solve, padded(twins.shape[2]) * with_choice)

    def twin_scan(self, row: int, work: Work) -> tuple[Scan, Settings]:
        grid = self._twin_grid()
        slab = Slab(work.rows(grid.extent.rows), grid, self.request.geometry.slice_at(row))
        return replace(self.like, sinogram=slab.sinogram, slab=slab), self.request.settings

    def condense(self, data: Array) -> Array:
        return self.subject.averaging.averaged(data)

    def preview(self, batch: Sequence[int], work: Work) -> Iterator[Made]:
        grid = self.subject.to_preview(self._slab_grid(range(batch[0], batch[-1] + 1)))
        return map(
            Made, batch, fdk(work.kept_rows(grid.extent.rows), self.subject.averaging.geometry, grid, work.threads)
        )

    def run(self, batch: Sequence[int], alpha: float, work: Work) -> Iterator[Made]:
        grid = self._slab_grid(range(batch[0], batch[-1] + 1))
        (solver,) = self.subject.solvers(grid, {0: work.kept_rows(grid.extent.rows)}, alpha, work).values()
        for _ in start_cold(solver, alpha):
            work.check()
        while not solver.is_done(TIGHT):
            iterate([solver])
            work.report(batch, share_done(solver.error))
        facts = {"alpha": alpha, "error": solver.error, "iterations": solver.iterations}
        return (Made(number, image, facts) for number, image in zip(batch, solver.slices(), strict=True))
