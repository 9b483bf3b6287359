"""What the iterative solver reconstructs: the whole object, or a zoom into it. Either goes by slices or by slabs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from napari_doublemodel.algorithms.base import Work
from napari_doublemodel.base.arrays import F32, F64, Views
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.result.reconstruction import Reconstruction
from napari_doublemodel.scan.geometry import Geometry, unbinned
from napari_doublemodel.scan.grid import Grid, SlabGrid
from napari_doublemodel.scan.scan_geometry import ScanGeometry
from napari_doublemodel.scan.zoom import zoomed_slab
from napari_doublemodel.solve.averaging import Averaging
from napari_doublemodel.solve.memory import solver_bytes
from napari_doublemodel.solve.prior import Prior
from napari_doublemodel.solve.solver import Solver
from napari_doublemodel.solve.system import System
from napari_doublemodel.zoom.coarse import Guess, guess_from
from napari_doublemodel.zoom.part import Part, part_bytes
from napari_doublemodel.zoom.zoom import Zoom


class Subject(Protocol):
    """Each `whole` is one slice or one slab of its `grid`."""

    @property
    def grid(self) -> Grid:
        """One slice of the whole object, with its margin."""

    @property
    def averaging(self) -> Averaging:
        """What is done to the views before `solvers` gets them."""

    @property
    def beyond(self) -> int:
        """How many more slices a slab needs the rows for, at each end."""

    def bytes_for(self, whole: Grid) -> int:
        """About the most memory that one solver takes."""

    def to_time(self, whole: Grid) -> tuple[Geometry, Grid]:
        """Rays and a grid that take as long to project as those that are solved."""

    def to_preview(self, whole: SlabGrid) -> SlabGrid:
        """The grid of FDK's image."""

    def solvers(self, whole: Grid, data: Mapping[int, Views], alpha: float, work: Work) -> dict[int, Solver]:
        """A solver for each entry of `data`, whose key is the slice that its heights are counted from."""


@dataclass(frozen=True, eq=False)
class WholeObject:
    """A grid that holds all of the object."""

    grid: Grid
    averaging: Averaging
    prior: Prior
    backend: str
    beyond: int = 0

    def bytes_for(self, whole: Grid) -> int:
        return solver_bytes(self.averaging.geometry, whole)

    def to_time(self, whole: Grid) -> tuple[Geometry, Grid]:
        return self.averaging.geometry, whole

    def to_preview(self, whole: SlabGrid) -> SlabGrid:
        return whole

    def solvers(self, whole: Grid, data: Mapping[int, Views], alpha: float, work: Work) -> dict[int, Solver]:
        """They share one system."""
        projector = make_projector(self.backend, self.averaging.geometry, whole, threads=work.threads, stacked=True)
        system = System(projector, work.threads)
        return {key: Solver(system, views[:], self.prior) for key, views in data.items()}


@dataclass(frozen=True, eq=False)
class ZoomedPart:
    """Each task solves its own outside, so that it still needs no other's result."""

    zoom: Zoom
    geometry: ScanGeometry
    prior: Prior
    backend: str
    earlier: Reconstruction | None
    """The outside starts from it."""

    @property
    def grid(self) -> Grid:
        return self.zoom.whole

    @property
    def averaging(self) -> Averaging:
        """None is done: the zoom averages its own cutouts."""
        return Averaging(self.zoom.geometry)

    @property
    def beyond(self) -> int:
        return self.zoom.factor

    def bytes_for(self, whole: Grid) -> int:
        return part_bytes(self.zoom, whole)

    def to_time(self, whole: Grid) -> tuple[Geometry, Grid]:
        averaged = self.zoom.averaging.geometry
        n_columns = self.zoom.cutouts(self.grid, averaged).n_columns
        centred = replace(self.zoom.solved_grid(whole), center_mm=(0.0, 0.0))
        return replace(unbinned(averaged), n_bins=n_columns, offset_px=0.0), centred

    def to_preview(self, whole: SlabGrid) -> SlabGrid:
        return zoomed_slab(whole, self.zoom.shown)

    def _guess(self, first_slice: int) -> Guess | None:
        if (earlier := self.earlier) is None:
            return None
        placement = earlier.placement

        def on_grid(grid: Grid, heights: F64) -> F32:
            depths_mm = np.array([self.geometry.z_mm(first_slice + each) for each in heights])
            nearest = np.clip(np.rint((depths_mm - placement.origin[0]) / placement.voxel[0]), 0, earlier.shape[0] - 1)
            one_slice = Grid(grid.size, grid.pixel_mm)
            slices = [guess_from(earlier.read(int(k)), placement.voxel[1])(one_slice, heights[:1]) for k in nearest]
            return np.stack(slices, axis=2).reshape(grid.shape)

        return on_grid

    def solvers(self, whole: Grid, data: Mapping[int, Views], alpha: float, work: Work) -> dict[int, Solver]:
        solvers: dict[int, Solver] = {}
        system = None
        for key, views in data.items():
            part = Part(self.zoom, whole, views, self.prior, self.backend, work.threads, self._guess(key))
            for _ in part.coarse.solve(alpha, part.left_out_of_coarse(None)):
                work.check()
            system = system or part.system(0, work.threads, stacked=True)
            solvers[key] = part.solver(system)
            part.subtract_outside(solvers[key])
        return solvers
