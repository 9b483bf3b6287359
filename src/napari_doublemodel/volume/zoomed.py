"""The plans of a zoom. Each task solves its own outside, so that it still needs no other's result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Views
from napari_doublemodel.base.lanes import padded
from napari_doublemodel.prepare.pipeline import twin_grid
from napari_doublemodel.scan.geometry import Geometry, unbinned
from napari_doublemodel.scan.grid import Grid, SlabGrid
from napari_doublemodel.scan.zoom import zoomed_slab
from napari_doublemodel.solve.solver import Solver
from napari_doublemodel.solve.system import System
from napari_doublemodel.volume.by_slabs import SlabPlan
from napari_doublemodel.volume.by_slices import SlicePlan
from napari_doublemodel.volume.plan import Plan, Workload
from napari_doublemodel.volume.store import Store
from napari_doublemodel.zoom.coarse import Guess, guess_from
from napari_doublemodel.zoom.part import Part, part_bytes
from napari_doublemodel.zoom.zoom import Zoom


@dataclass(frozen=True, eq=False, kw_only=True)
class ZoomedPlan(Plan):
    """Its `averaging` changes nothing: the zoom averages its own windows."""

    zoom: Zoom
    earlier: Store | None = None
    """A volume of the whole object, from which the outside starts."""

    @property
    def shown(self) -> Grid:
        return self.zoom.shown

    @property
    def notes(self) -> tuple[str, ...]:
        return self.zoom.note, *self.zoom.averaging.notes

    def _guess(self, first_slice: int = 0) -> Guess | None:
        """Its heights are counted from `first_slice`."""
        if (earlier := self.earlier) is None:
            return None
        placement = earlier.placement()
        array = earlier.array()

        def on_grid(grid: Grid, heights: F64) -> F32:
            depths_mm = np.array([self.preparation.geometry.z_mm(first_slice + each) for each in heights])
            nearest = np.clip(np.rint((depths_mm - placement.top) / placement.voxel[0]), 0, array.shape[0] - 1)
            plane = Grid(grid.size, grid.pixel_mm)
            slices = [guess_from(np.asarray(array[int(k)]), placement.voxel[1])(plane, heights[:1]) for k in nearest]
            return np.stack(slices, axis=2).reshape(grid.shape)

        return on_grid

    def _part(self, whole: Grid, data: Views, alpha: float, first_slice: int = 0) -> Part:
        """With its outside solved."""
        part = Part(self.zoom, whole, data, self.prior, self.settings.backend, self.threads, self._guess(first_slice))
        for _ in part.coarse.solve(alpha, part.left_out_of_coarse(None)):
            self.check()
        return part

    def _like_windows(self) -> Geometry:
        """A centred geometry with as many rays as the windows have, to time a projection on."""
        geometry = self.zoom.averaging.geometry
        n_columns = self.zoom.windows(self.grid, geometry).n_columns
        return replace(unbinned(geometry), n_bins=n_columns, offset_px=0.0)


def _solver_of(part: Part, system: System) -> Solver:
    solver = part.solver(system)
    part.subtract_outside(solver)
    return solver


@dataclass(frozen=True, eq=False, kw_only=True)
class ZoomedSlicePlan(ZoomedPlan, SlicePlan):
    """A zoom slice by slice."""

    def _solver_bytes(self) -> int:
        return part_bytes(self.zoom, self.grid)

    def workload(self, missing: Sequence[int]) -> Workload:
        grid = Grid(self.zoom.grid.size, self.grid.pixel_mm)
        return super().workload(missing)._replace(geometry=self._like_windows(), typical_grid=grid)

    def _solvers(self, alpha: float, sinograms: dict[int, F32]) -> dict[int, Solver]:
        parts = {row: self._part(self.grid, data, alpha, row) for row, data in sinograms.items()}
        system = next(iter(parts.values())).system(0, 1, stacked=True)
        return {row: _solver_of(part, system) for row, part in parts.items()}


@dataclass(frozen=True, eq=False, kw_only=True)
class ZoomedSlabPlan(ZoomedPlan, SlabPlan):
    """A zoom in 3D. Its `slab_grid` and its `twin_grid` are those of the whole object."""

    def slab_grid(self, core: range) -> SlabGrid:
        return self.preparation.geometry.slab_grid(self.grid, core, self.zoom.factor)

    def twin_grid(self, row: int) -> SlabGrid:
        return twin_grid(self.preparation.geometry, self.grid, row, self.zoom.factor)

    def slab_bytes(self, core: range) -> int:
        return part_bytes(self.zoom, self.slab_grid(core))

    def workload(self, missing: Sequence[int]) -> Workload:
        work = super().workload(missing)
        twins = replace(self.zoom.solved_grid(work.typical_grid), center_mm=(0.0, 0.0))
        solved = [self.zoom.solved_grid(self.slab_grid(core)) for core in self._cores_with(missing)]
        return work._replace(
            geometry=self._like_windows(),
            typical_grid=twins,
            slices_to_solve=sum(padded(grid.shape[2]) for grid in solved),
            slices_to_choose_on=padded(twins.shape[2]) if work.slices_to_choose_on else 0,
        )

    def _preview_grid(self, core: range) -> SlabGrid:
        return zoomed_slab(self.slab_grid(core), self.shown)

    def _solver(self, alpha: float, core: range) -> Solver:
        whole = self.slab_grid(core)
        part = self._part(whole, self._averaged_rows(whole.extent.rows), alpha)
        return _solver_of(part, part.system(0, self.threads))
