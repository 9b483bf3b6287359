"""The iterative solver slice by slice: each detector row is a sinogram of its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import psutil

from napari_doublemodel.algorithms.base import Algorithm, Made, Work
from napari_doublemodel.algorithms.cost import solving_seconds
from napari_doublemodel.algorithms.subject import Subject
from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError, explain
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.base.threads import cores
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.projectors.kernels import LANES
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.solve.cascade import start_cold
from napari_doublemodel.solve.solver import TIGHT, iterate


def read_each(rows: Sequence[int], work: Work) -> dict[int, F32 | str]:
    """The sinogram of each row, or why it cannot be read. One damaged row must not cost its neighbours."""
    try:
        block = work.rows(range(rows[0], rows[-1] + 1))
    except InputError as error:
        return {rows[0]: explain(error)} if len(rows) == 1 else {row: read_each([row], work)[row] for row in rows}
    return {row: np.ascontiguousarray(block[..., row - rows[0]]) for row in rows}


@dataclass(frozen=True, eq=False, kw_only=True)
class BySlices(Algorithm):
    """A task takes up to four neighbouring rows, which share the projector's lanes and nothing else."""

    subject: Subject
    like: Scan
    """The twins get scans that are like this one, but for their data."""
    own_alpha: frozenset[int]
    """The rows that get a choice of their own."""

    def describe(self, alpha: float) -> str:
        return "with an alpha for each" if self.own_alpha else super().describe(alpha)

    def _solvers_that_fit(self) -> float:
        return float(0.7 * psutil.virtual_memory().available / self.subject.bytes_for(self.subject.grid))

    def _batch_size(self) -> int:
        return 1 if self.own_alpha else int(np.clip(self._solvers_that_fit() // cores(), 1, LANES))

    def task_bytes(self) -> float:
        return max(self._batch_size(), 2) * self.subject.bytes_for(self.subject.grid)

    def tasks_at_once(self) -> int:
        solvers_per_task = max(self._batch_size(), 2)  # a choice of alpha takes two
        return int(np.clip(self._solvers_that_fit() // solvers_per_task, 1, cores()))

    def batches(self, missing: Sequence[int]) -> list[Sequence[int]]:
        size = self._batch_size()
        return [list(rows) for _, rows in groupby(missing, lambda row: (row - self.request.slices.start) // size)]

    def rows_for(self, slices: range) -> range:
        return slices

    def seconds(self, missing: Sequence[int], *, with_choice: bool) -> float:
        n_own = len(self.own_alpha.intersection(missing))
        n_choices = n_own + (len(self.probe_rows) if with_choice else 0)
        return solving_seconds(self.request, *self.subject.to_time(self.subject.grid), len(missing) - n_own, n_choices)

    def twin_scan(self, row: int, work: Work) -> tuple[Scan, Settings]:
        return replace(self.like, sinogram=work.rows(range(row, row + 1))[..., 0]), self.request.settings

    def run(self, batch: Sequence[int], alpha: float, work: Work) -> Iterator[Made]:
        together = {}
        for row, sinogram in read_each(batch, work).items():
            if isinstance(sinogram, str):
                yield Made(row, sinogram)
            elif row in self.own_alpha:
                yield self._with_own_alpha(row, sinogram, work)
            else:
                together[row] = self.subject.averaging.averaged(sinogram)
        if together:
            yield from self._solve_together(together, alpha, work)

    def _with_own_alpha(self, row: int, sinogram: F32, work: Work) -> Made:
        try:
            result = finish(Loop().run(replace(self.like, sinogram=sinogram), self.request.settings), work.check)
        except InputError as error:
            return Made(row, explain(error))
        facts = {
            "alpha": result.alpha,
            "error": result.steps[-1].error,
            "ssim": result.ssim,
            "status": str(result.status),
        }
        return Made(row, result.reconstruction, facts)

    def _solve_together(self, sinograms: dict[int, F32], alpha: float, work: Work) -> Iterator[Made]:
        solvers = self.subject.solvers(self.subject.grid, sinograms, alpha, work)
        for solver in solvers.values():
            for _ in start_cold(solver, alpha):
                work.check()
        while solvers:
            work.check()
            iterate(list(solvers.values()))
            for row in [row for row, solver in solvers.items() if solver.is_done(TIGHT)]:
                solver = solvers.pop(row)
                yield Made(row, solver.slices()[0], {"alpha": alpha, "error": solver.error})
