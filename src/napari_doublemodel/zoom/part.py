"""One slice or slab of a zoom with its data: the cutouts, and what the outside adds to them."""

import math
from dataclasses import replace

import numpy as np

from napari_doublemodel.base.arrays import F32, Array, Mask, Views, view_batches
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.scan.geometry import rotated
from napari_doublemodel.scan.grid import Grid, field_of_view
from napari_doublemodel.solve.data_term import DataTerm, stripe_spreads
from napari_doublemodel.solve.interpolation import linear_weights
from napari_doublemodel.solve.memory import solver_bytes
from napari_doublemodel.solve.prior import Prior
from napari_doublemodel.solve.solver import Solver
from napari_doublemodel.solve.system import System
from napari_doublemodel.zoom.coarse import (
    Coarse,
    Guess,
    coarse_geometry,
    coarse_grid,
    coarse_height,
    grid_points_mm,
    support_on,
)
from napari_doublemodel.zoom.resample import at_points, lanczos
from napari_doublemodel.zoom.zoom import FADE_COARSE_PX, Zoom


def part_bytes(zoom: Zoom, whole: Grid) -> int:
    """About the most memory that a part with one solver takes."""
    geometry = zoom.cutout_geometry(whole)
    grid = zoom.solved_grid(whole)
    # The measured cutouts and the outside's, before they are averaged.
    cutout_bytes = 8 * math.prod(grid.data_shape(geometry)) * zoom.averaging.views_each
    coarse_bytes = solver_bytes(coarse_geometry(zoom), coarse_grid(whole, zoom.factor))
    return round(solver_bytes(geometry, grid) + cutout_bytes + coarse_bytes)


class Part:
    """It makes the zoom's solvers, and keeps their data up to date with the outside."""

    def __init__(
        self, zoom: Zoom, whole: Grid, data: Views, prior: Prior, backend: str, threads: int, guess: Guess | None = None
    ) -> None:
        """`data` holds line integrals in the `data_shape` of `whole`. The prior's support spans the whole field."""
        self.zoom = zoom
        self.geometry = zoom.cutout_geometry(whole)
        self.grid = zoom.solved_grid(whole)
        self._whole = whole
        self._prior = replace(prior, views_each=zoom.averaging.views_each)
        self._backend = backend
        self._cutouts = zoom.cutouts(whole, zoom.geometry)
        self.measured = self._cut(data, binning=1, factor=1)
        """The cutouts of all the scan's views."""
        self.averaged = zoom.averaging.averaged(self.measured)
        self.coarse = Coarse(zoom, whole, data, prior, backend, threads, guess)

    def _columns(self) -> Array:
        """[view, column]: where the cutouts' columns lie on the detector."""
        return np.asarray(self._cutouts.first_columns[:, None] + np.arange(self._cutouts.n_columns))

    def _rows(self) -> Array:
        """[view, row], likewise."""
        return np.asarray(self._cutouts.row_shifts[:, None] + np.array(self.grid.along_axis.rows))

    def _cut(self, data: Views, binning: int, factor: int) -> F32:
        """The cutouts, from views whose columns are binned by `binning` and whose rows by `factor`."""
        columns = self._columns()
        on_detector = (columns > -0.5) & (columns < self.zoom.geometry.shape[1] - 0.5)
        columns = (columns + 0.5) / binning - 0.5
        rows = coarse_height(self._rows(), self._whole, factor) if self.grid.in_3d else None
        cutouts = np.zeros((len(columns), *self.grid.data_shape(self.geometry)[1:]), np.float32)
        for batch, views in view_batches(data):
            for view, values in enumerate(views, batch.start):
                cutout = lanczos(values, columns[view])
                cutouts[view] = cutout if rows is None else lanczos(cutout, rows[view], axis=1)
        cutouts[~on_detector] = 0
        return cutouts

    def on_detector(self, cutouts: Array) -> F32:
        """[view, column] of the whole detector, from one row of the cutouts. It is zero beside them."""
        n_columns = self.zoom.geometry.shape[1]
        columns = np.rint(self._cutouts.first_columns)[:, None].astype(int) + np.arange(self._cutouts.n_columns)
        views = np.zeros((len(cutouts), n_columns + 2), np.float32)
        np.put_along_axis(views, np.clip(columns + 1, 0, n_columns + 1), cutouts, axis=1)
        return views[:, 1:-1]

    def _data_term(self) -> DataTerm:
        """Stripes belong to the detector's pixels, which lie elsewhere in each cutout."""
        prior = self._prior
        spreads = stripe_spreads(self.coarse.binned, self.coarse.geometry, prior.stripes)
        if spreads is None:
            return DataTerm(self.averaged, weighted=prior.weighted, typical=prior.typical_count)
        pixels = self._columns().astype(int)
        spreads = spreads[np.minimum(pixels // self.coarse.geometry.binning, len(spreads) - 1)]
        if self.grid.in_3d:
            rows = self._rows().astype(int)[:, None] - self._whole.along_axis.rows.start
            spreads = np.take_along_axis(spreads, rows // self.zoom.factor, axis=2)
            pixels = pixels[..., None] * len(self._whole.along_axis.rows) + rows
        return DataTerm(
            self.averaged, weighted=prior.weighted, spreads=spreads, typical=prior.typical_count, pixels=pixels
        )

    def _support(self, theta_deg: float) -> Mask:
        """Where the whole grid would let the image differ from zero."""
        whole = self._whole
        x_mm, y_mm = grid_points_mm(self.zoom.grid, theta_deg)
        inside = np.maximum(np.abs(x_mm), np.abs(y_mm)) <= whole.size * whole.pixel_mm / 2
        inside &= np.hypot(x_mm, y_mm) <= whole.along_axis.radius * whole.pixel_mm
        if self._prior.support is not None:
            inside &= support_on(self._prior.support, whole, self.zoom.grid, theta_deg)
        return np.asarray(inside)

    def system(self, theta_deg: float, threads: int, *, stacked: bool = False) -> System:
        """That of the grid that is turned by `theta_deg` about its own middle."""
        geometry = rotated(self.geometry, theta_deg)
        grid = self.grid.turned(theta_deg)
        return System(make_projector(self._backend, geometry, grid, threads=threads, stacked=stacked), threads)

    def solver(self, system: System, theta_deg: float = 0.0) -> Solver:
        """It knows nothing of the outside until `subtract_outside` is called."""
        solver = Solver(
            system, self.averaged, replace(self._prior, support=self._support(theta_deg)), self._data_term()
        )
        if self._whole.margin:
            solver.objective.visible = field_of_view(self.zoom.geometry, self.zoom.shown.turned(theta_deg))
        return solver

    def _outside_image(self, theta_deg: float) -> F32:
        """The coarse image, faded to zero from the border of the zoom's grid inward."""
        grid = self.zoom.grid
        coarse = self.coarse.grid
        x_mm, y_mm = coarse.positions_mm()
        points = (x_mm + 1j * y_mm - complex(*grid.center_mm)) * np.exp(-1j * math.radians(theta_deg))
        within_mm = grid.size * grid.pixel_mm / 2 - np.maximum(np.abs(points.real), np.abs(points.imag))
        kept = np.clip(1 - (within_mm / coarse.pixel_mm - 0.5) / FADE_COARSE_PX, 0, 1).astype(np.float32)
        image = self.coarse.solver.image
        np.atleast_3d(image)[:] *= kept[..., None]
        return image

    def coarse_picture(self) -> F32:
        """[y, x]: the mean of the coarse core's slices, on the grid that is shown."""
        coarse = self.coarse.grid
        mean = coarse.core_slices(self.coarse.solver.image).mean(axis=0)
        return at_points(mean, coarse.pixel_mm, *self.zoom.shown.positions_mm())

    def _on_fine_grid(self, image: F32, theta_deg: float) -> F32:
        coarse = self.coarse.grid
        fine = at_points(image, coarse.pixel_mm, *grid_points_mm(self.zoom.grid, theta_deg))
        if not coarse.in_3d:
            return fine
        heights = coarse_height(np.array(self.grid.along_axis.slices), self._whole, self.zoom.factor)
        weights = linear_weights(heights - coarse.along_axis.slices.start, coarse.shape[2])
        return np.ascontiguousarray(fine.reshape(-1, coarse.shape[2]) @ weights.T).reshape(self.grid.shape)

    def subtract_outside(self, solver: Solver, theta_deg: float = 0.0) -> F32:
        """Give a solver the outside as it now stands. Returns the outside's share of `measured`."""
        image = self._outside_image(theta_deg)
        (projected,) = self.coarse.projector.forward([image])
        outside = self._cut(projected, self.coarse.geometry.binning, self.zoom.factor)
        # The fade lies within the zoom's grid, whose own image is to hold all that is there.
        (fade,) = solver.objective.system.projector.forward([self._on_fine_grid(image, theta_deg)])
        solver.subtract(self.zoom.averaging.averaged(outside) - fade)
        return outside

    def left_out_of_coarse(self, held_out: Mask | None) -> Mask:
        """The coarse solver's views whose nearest one among the zoom's is held out."""
        angles_deg = np.array(self.coarse.solver.objective.geometry.angles_deg)
        # Smooth cutouts come from so many views that the coarse image learns nothing new from any one.
        if held_out is None or self.zoom.is_smooth:
            return np.zeros(len(angles_deg), bool)
        apart_deg = np.abs((angles_deg[:, None] - self.geometry.angles_deg + 180) % 360 - 180)
        return np.asarray(held_out[apart_deg.argmin(axis=1)])
