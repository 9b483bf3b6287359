"""A volume slice by slice: each detector row is a sinogram of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import psutil

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError, explain
from napari_doublemodel.base.threads import cores
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.projectors.kernels import LANES
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.solve.cascade import start_cold
from napari_doublemodel.solve.memory import solver_bytes
from napari_doublemodel.solve.solver import TIGHT, Solver, iterate
from napari_doublemodel.solve.system import System
from napari_doublemodel.volume.plan import Plan, Workload
from napari_doublemodel.volume.records import SliceMarker

# Alpha is chosen on this many rows, which are spread over the object.
_PROBES = 5


def spread_probes(object_rows: Sequence[int]) -> tuple[int, ...]:
    """The rows on which to choose alpha: the middles of equal parts of the object."""
    return tuple(sorted({object_rows[(2 * k + 1) * len(object_rows) // (2 * _PROBES)] for k in range(_PROBES)}))


@dataclass(frozen=True, eq=False, kw_only=True)
class SlicePlan(Plan):
    """A task takes up to four neighbouring rows, which share the projector's lanes and nothing else."""

    own_alpha: frozenset[int] = frozenset()
    """The rows that get a choice of their own."""

    @property
    def slice_mm(self) -> float:
        return self.preparation.geometry.row_mm

    def describe(self, alpha: float) -> str:
        return "with an alpha for each" if self.own_alpha else f"at alpha = {alpha:.3g}"

    def _solvers_that_fit(self) -> float:
        return float(0.7 * psutil.virtual_memory().available / self._solver_bytes())

    def _solver_bytes(self) -> int:
        return solver_bytes(self.averaging.geometry, self.grid)

    def _batch_size(self) -> int:
        return 1 if self.own_alpha else int(np.clip(self._solvers_that_fit() // cores(), 1, LANES))

    def tasks_at_once(self) -> int:
        solvers_per_task = max(self._batch_size(), 2)  # a choice of alpha takes two
        return int(np.clip(self._solvers_that_fit() // solvers_per_task, 1, cores()))

    def workload(self, missing: Sequence[int]) -> Workload:
        n_own = len(self.own_alpha.intersection(missing))
        n_probes = len(self.probe_rows) if self.store.record().alpha is None else 0
        return Workload(self.averaging.geometry, self.grid, len(missing) - n_own, n_probes + n_own, disk_bytes=0)

    def twin_scan(self, row: int) -> Scan:
        return self.scan_of(self.prepared_rows(range(row, row + 1))[..., 0])

    def batches(self, missing: Sequence[int]) -> list[Sequence[int]]:
        size = self._batch_size()
        return [list(rows) for _, rows in groupby(missing, lambda row: (row - self.slices.start) // size)]

    def solve(self, alpha: float, batch: Sequence[int]) -> dict[int, str]:
        self.check()
        sinograms, failed = self._read_each(batch)
        for row in self.own_alpha.intersection(sinograms):
            try:
                result = self.choose_alpha(self.scan_of(sinograms.pop(row)))
            except InputError as error:
                failed[row] = explain(error)
                continue
            marker = SliceMarker(row, result.alpha, result.steps[-1].error, ssim=result.ssim, status=str(result.status))
            self.store.write(self.place(row), result.reconstruction, marker)
        if sinograms:
            failed |= self._solve_together(alpha, sinograms)
        return failed

    def _read_each(self, rows: Sequence[int]) -> tuple[dict[int, F32], dict[int, str]]:
        """The sinograms by row, and why the other rows cannot be read."""
        try:
            block = self.prepared_rows(range(rows[0], rows[-1] + 1))
        except InputError as error:
            if len(rows) == 1:
                return {}, {rows[0]: explain(error)}
        else:
            return {row: np.ascontiguousarray(block[..., row - rows[0]]) for row in rows}, {}
        # One damaged row must not cost its neighbours.
        sinograms: dict[int, F32] = {}
        failed: dict[int, str] = {}
        for row in rows:
            sinogram, reason = self._read_each([row])
            sinograms |= sinogram
            failed |= reason
        return sinograms, failed

    def _solvers(self, alpha: float, sinograms: dict[int, F32]) -> dict[int, Solver]:
        """One for each row. They share one system."""
        system = System(make_projector(self.settings.backend, self.averaging.geometry, self.grid, stacked=True))
        return {row: Solver(system, self.averaging.averaged(data), self.prior) for row, data in sinograms.items()}

    def _solve_together(self, alpha: float, sinograms: dict[int, F32]) -> dict[int, str]:
        solvers = self._solvers(alpha, sinograms)
        for solver in solvers.values():
            for _ in start_cold(solver, alpha):
                self.check()
        failed = {}
        while solvers:
            self.check()
            iterate(list(solvers.values()))
            for row in [row for row, solver in solvers.items() if solver.is_done(TIGHT)]:
                solver = solvers.pop(row)
                (image,) = solver.slices()
                if np.isfinite(image).all() and np.isfinite(solver.error):
                    self.store.write(self.place(row), image, SliceMarker(row, alpha, solver.error))
                else:
                    failed[row] = "The reconstruction has invalid values, because this row holds extreme numbers."
        return failed
