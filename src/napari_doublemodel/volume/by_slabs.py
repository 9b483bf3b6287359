"""A volume in 3D. It is cut into slabs whose rows overlap, so that none needs another's result."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import InputError, explain
from napari_doublemodel.base.lanes import padded
from napari_doublemodel.prepare.pipeline import twin_grid
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.save.atomic import new_file
from napari_doublemodel.scan.grid import SlabGrid
from napari_doublemodel.scan.scan import Scan, Slab
from napari_doublemodel.scan.scan_geometry import ScanGeometry
from napari_doublemodel.solve.cascade import start_cold
from napari_doublemodel.solve.fdk import fdk
from napari_doublemodel.solve.memory import solver_bytes
from napari_doublemodel.solve.progress import share_done
from napari_doublemodel.solve.solver import TIGHT, Solver, iterate
from napari_doublemodel.solve.system import System
from napari_doublemodel.volume.blocks import RowBlocks
from napari_doublemodel.volume.plan import Plan, Workload
from napari_doublemodel.volume.records import SliceMarker
from napari_doublemodel.volume.slabs import slabs_at_once

# Rows are prepared once, in blocks of this many, for FDK and for every slab that needs them.
_BLOCK_ROWS = 32
# A slab under way reports its progress this often.
_REPORT_S = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class SlabPlan(Plan):
    """A task takes one slab. FDK fills a preview of the whole volume first."""

    slabs: tuple[range, ...]
    """The core of each."""

    @property
    def slice_mm(self) -> float:
        return self.grid.pixel_mm

    @property
    def solved_geometry(self) -> ScanGeometry:
        """That of the averaged views."""
        return self.preparation.geometry.with_plane(self.averaging.geometry)

    def slab_grid(self, core: range) -> SlabGrid:
        """The grid that determines these slices."""
        return self.solved_geometry.slab_grid(self.grid, core)

    def twin_grid(self, row: int) -> SlabGrid:
        """The thin slab around a detector row, on which alpha is chosen."""
        return twin_grid(self.preparation.geometry, self.grid, row)

    def slab_bytes(self, core: range) -> int:
        """About the most memory that the task for these slices takes."""
        return solver_bytes(self.averaging.geometry, self.slab_grid(core))

    def describe(self, alpha: float) -> str:
        return f"in 3D at alpha = {alpha:.3g}"

    def tasks_at_once(self) -> int:
        size = self.shown.size
        what = f"a {size} x {size} volume from {self.averaging.geometry.shape[0]} views"
        return slabs_at_once(self.slab_bytes, self.slabs, what)

    def workload(self, missing: Sequence[int]) -> Workload:
        twins = self.twin_grid(self.probe_rows[0])
        to_solve = sum(padded(self.slab_grid(core).shape[2]) for core in self._cores_with(missing))
        to_choose_on = padded(twins.shape[2]) if self.store.record().alpha is None else 0
        fdk_values = len(missing) * self.shown.size**2
        block_values = sum(map(len, self.blocks_to_prepare(missing))) * math.prod(self.averaging.geometry.shape)
        return Workload(
            self.averaging.geometry, twins, to_solve, to_choose_on, disk_bytes=4 * (fdk_values + block_values)
        )

    def twin_scan(self, row: int) -> Scan:
        geometry = self.preparation.geometry
        grid = self.twin_grid(row)
        data = self.prepared_rows(grid.extent.rows)
        slab = Slab(data, grid, geometry.slice_at(row))
        return self.scan_of(slab.sinogram, slab)

    def _cores_with(self, slices: Sequence[int]) -> list[range]:
        """The slabs that hold any of these slices, from the twins' slice outward."""
        wanted = set(slices)
        middle = self.preparation.geometry.slice_at(self.probe_rows[0])
        slabs = [core for core in self.slabs if wanted.intersection(core)]
        return sorted(slabs, key=lambda core: abs((core.start + core.stop) / 2 - middle))

    def batches(self, missing: Sequence[int]) -> list[Sequence[int]]:
        return list(self._cores_with(missing))

    def _blocks_over(self, rows: range) -> list[range]:
        every = self.slab_grid(self.slices).extent.rows
        blocks = (every[first : first + _BLOCK_ROWS] for first in range(0, len(every), _BLOCK_ROWS))
        return [block for block in blocks if block.start < rows.stop and rows.start < block.stop]

    def _block_file(self, block: range) -> Path:
        return self.store.work / f"staged/prepared-{block.start}-{block.stop}.npy"

    def blocks_to_prepare(self, missing: Sequence[int]) -> list[range]:
        """The blocks of rows that the `missing` slices need, and that are not on disk yet."""
        needed = [self._blocks_over(self.slab_grid(core).extent.rows) for core in self._cores_with(missing)]
        return [block for block in dict.fromkeys(chain(*needed)) if not self._block_file(block).exists()]

    def prepare_block(self, block: range) -> None:
        """A task: prepare and average one block of rows."""
        self.check()
        # A block with a dead row is not written. The slabs that need that row will fail, and say why.
        with suppress(InputError):
            data = self.averaging.averaged(self.prepared_rows(block))
            with new_file(self._block_file(block)) as draft:
                np.save(draft, data)

    def _averaged_rows(self, rows: range) -> RowBlocks:
        parts: list[tuple[Path | Array, slice]] = []
        for block in self._blocks_over(rows):
            wanted = range(max(block.start, rows.start), min(block.stop, rows.stop))
            if self._block_file(block).exists():
                parts.append((self._block_file(block), slice(wanted.start - block.start, wanted.stop - block.start)))
            else:
                parts.append((self.averaging.averaged(self.prepared_rows(wanted)), slice(None)))
        return RowBlocks((*self.averaging.geometry.shape, len(rows)), parts)

    def _preview_grid(self, core: range) -> SlabGrid:
        return self.slab_grid(core)

    def preview(self, batch: Sequence[int]) -> None:
        """A task: write one slab of the FDK image."""
        self.check()
        grid = self._preview_grid(range(batch[0], batch[-1] + 1))
        try:
            data = self._averaged_rows(grid.extent.rows)
        except InputError:
            return  # the slab will fail too, and say why
        for index, image in zip(batch, fdk(data, self.averaging.geometry, grid, self.threads), strict=True):
            self.store.fdk.write(self.place(index), image, SliceMarker(self.row_of(index)))

    def _progress_file(self, core: range) -> Path:
        """Where a slab under way leaves the share of it that is done."""
        return self.lock_file.with_name(f"{self.lock_file.name}-{core.start}")

    def slices_under_way(self, finished: frozenset[int]) -> float:
        total = 0.0
        for core in self.slabs:
            with suppress(OSError, ValueError):  # not begun, or being written
                share = float(self._progress_file(core).read_text(encoding="utf-8"))
                total += share * len([index for index in core if self.place(index) not in finished])
        return total

    def _solver(self, alpha: float, core: range) -> Solver:
        grid = self.slab_grid(core)
        system = System(make_projector("numba", self.averaging.geometry, grid, threads=self.threads), self.threads)
        return Solver(system, self._averaged_rows(grid.extent.rows)[:], self.prior)

    def _converge(self, solver: Solver, alpha: float, core: range) -> None:
        for _ in start_cold(solver, alpha):
            self.check()
        reported = time.monotonic()
        while not solver.is_done(TIGHT):
            iterate([solver])
            self.check()
            if time.monotonic() - reported > _REPORT_S:
                self._progress_file(core).write_text(str(share_done(solver.error)), encoding="utf-8")
                reported = time.monotonic()

    def solve(self, alpha: float, batch: Sequence[int]) -> dict[int, str]:
        self.check()
        core = range(batch[0], batch[-1] + 1)
        missing = self.missing(core)
        try:
            solver = self._solver(alpha, core)
        except InputError as refusal:
            return {self.row_of(index): explain(refusal) for index in missing}
        self._converge(solver, alpha, core)
        images = solver.slices()
        error = solver.error
        iterations = solver.iterations
        del solver  # the next slab needs its memory

        if not (np.isfinite(images).all() and np.isfinite(error)):
            reason = "The reconstruction has invalid values, because these rows hold extreme numbers."
            return {self.row_of(index): reason for index in missing}
        for index in missing:
            self.check()
            marker = SliceMarker(self.row_of(index), alpha, error, iterations)
            self.store.write(self.place(index), images[index - core.start], marker)
        return {}
