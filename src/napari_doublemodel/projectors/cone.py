"""Our 3D projector, for a circular orbit and a flat detector. A parallel beam is a cone from far away."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Mask
from napari_doublemodel.base.lanes import WIDTH, aligned_zeros, padded
from napari_doublemodel.base.threads import split
from napari_doublemodel.projectors import cone_kernels as kernels
from napari_doublemodel.projectors.cone_kernels import STRIP_ROWS
from napari_doublemodel.projectors.vectors import grid_middle, steep_rays, view_vectors
from napari_doublemodel.scan.cutouts import ray_positions_mm, row_shifts_of
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.grid import Grid

MOST_RISE = 1.25
"""A segment of a ray is treated as horizontal. Rising by more slices than this in one would cost 1 % in accuracy."""


def segment_rows(max_slope: float) -> int:
    """The grid rows in one segment of a ray."""
    return next((rows for rows in (16, 8, 4, 2) if rows * max_slope <= MOST_RISE), 1)


def path_length_factors(geometry: Geometry, grid: Grid) -> F32:
    """[view or 1, column, row]: each ray's length over that of its shadow on the x-y plane."""
    extent = grid.along_axis
    rise_mm = (np.array(extent.rows) + row_shifts_of(geometry) - extent.source_height) * grid.pixel_mm
    source_mm = geometry.source_origin_mm if extent.is_cone else None
    run_mm = np.hypot(ray_positions_mm(geometry), source_mm or np.inf)
    return np.asarray(np.hypot(1, rise_mm.astype(np.float32)[:, None] / run_mm.astype(np.float32)[..., None]))


def depths_along(geometry: Geometry, grid: Grid, rays: F64, is_turned: Mask) -> tuple[F64, F64]:
    """Each ray's depth in grid row 0, and its change from row to row. The axis is at depth 1."""
    if geometry.beam == "parallel" or not grid.along_axis.is_cone:
        return np.ones(is_turned.shape), np.zeros(is_turned.shape)
    vectors = view_vectors(geometry, grid, np.array(geometry.angles_deg))
    turn = np.where(is_turned, -1j, 1)
    middle = grid_middle(geometry, grid)
    source = (vectors[:, 0, None] + 1j * vectors[:, 1, None] + middle) * turn
    slope = rays[..., 1]
    start = rays[..., 0] + np.abs(slope) / 2 - grid.size / 2 - 1 + 1j * (grid.size - 1) / 2 + middle * turn
    return 1 - (start / source).real, -((slope - 1j) / source).real


class ConeProjector:
    """Volumes are [y, x, z], and their projections [view, column, row]."""

    step_margin = 1.0

    def __init__(self, geometry: Geometry, grid: Grid, threads: int) -> None:
        self.geometry = geometry
        self.grid = grid
        self._threads = threads
        extent = grid.along_axis
        self.cost = len(extent.slices) / 8

        lines, is_turned, self._length_mm = steep_rays(geometry, grid, np.array(geometry.angles_deg))
        ray_numbers = np.arange(is_turned.size).reshape(is_turned.shape)
        row_shifts = np.broadcast_to(row_shifts_of(geometry), is_turned.shape)
        depths = depths_along(geometry, grid, lines, is_turned)
        table = np.rec.fromarrays([*np.moveaxis(lines, 2, 0), *depths, ray_numbers, row_shifts], dtype=kernels.RAY)
        radius = float(min(extent.radius, grid.size))
        # One pass takes the rays that were steep already, and the other those that cross the volume turned a quarter.
        self._passes = []
        for turned in (False, True):
            rays = np.asarray(table[is_turned == turned])
            self._passes.append((turned, rays, *kernels.list_crossings(rays, grid.size, radius)))

        self._rows = len(extent.rows)
        source_slice = extent.source_height - extent.slices.start
        source_row = extent.source_height - extent.rows.start
        self._heights = (source_slice, source_row, self._rows)
        self._segment = segment_rows(extent.max_slope)
        self._path_lengths = path_length_factors(geometry, grid)

    def _columns(self) -> tuple[F32, F32]:
        """Zeroed detector columns as the kernel pads them, and the part of that which is data."""
        columns = np.zeros((self._length_mm.size + 1, WIDTH + padded(self._rows)), np.float32)
        return columns, columns[:-1].reshape(*self.geometry.shape, -1)[..., WIDTH : WIDTH + self._rows]

    def _scratch(self) -> tuple[F32, F32]:
        depth = padded(self.grid.shape[2])
        return aligned_zeros(STRIP_ROWS, self.grid.size + 3, depth), np.zeros(depth + 2 * WIDTH, np.float32)

    def _project(self, volume: F32, columns: F32, first: int, last: int) -> None:
        (strip, line) = self._scratch()
        span = (first, last)
        for turned, rays, crossings, starts in self._passes:
            for index in range(len(starts) - 1):
                kernels.move_strip(volume, strip, index, turned, False)
                own = crossings[starts[index] : starts[index + 1]]
                kernels.sweep_strip(strip, index, rays, own, columns, span, self._heights, self._segment, line, False)

    def _back_project(self, volume: F32, columns: F32, which: int, first: int, last: int) -> None:
        (strip, line) = self._scratch()
        span = (0, len(columns))
        turned, rays, crossings, starts = self._passes[which]
        for index in range(first, last):
            strip.fill(0)
            own = crossings[starts[index] : starts[index + 1]]
            kernels.sweep_strip(strip, index, rays, own, columns, span, self._heights, self._segment, line, True)
            kernels.move_strip(volume, strip, index, turned, True)

    def forward(self, images: Sequence[F32]) -> list[F32]:
        projections = []
        for volume in images:
            columns, data = self._columns()
            split(partial(self._project, np.ascontiguousarray(volume), columns), len(columns) - 1, self._threads)
            projections.append(data * self._path_lengths)
            projections[-1] *= self._length_mm[..., None]
        return projections

    def back(self, sinograms: Sequence[F32]) -> list[F32]:
        volumes = []
        for projections in sinograms:
            assert projections.shape == self.grid.data_shape(self.geometry)
            (columns, data) = self._columns()
            volume = np.zeros(self.grid.shape, np.float32)
            np.multiply(projections, self._path_lengths, out=data)
            data *= self._length_mm[..., None]
            for which in range(2):
                split(
                    partial(self._back_project, volume, columns, which), -(-self.grid.size // STRIP_ROWS), self._threads
                )
            volumes.append(volume)
        return volumes
