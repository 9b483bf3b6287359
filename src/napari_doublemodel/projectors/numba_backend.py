"""Our CPU projector for slices: two ways to fill the four lanes of `kernels`."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Array
from napari_doublemodel.base.threads import split
from napari_doublemodel.projectors import kernels
from napari_doublemodel.projectors.bundle import Bundle
from napari_doublemodel.projectors.kernels import LANES
from napari_doublemodel.projectors.vectors import has_same_views_all_round, steep_rays
from napari_doublemodel.scan.angles import SAME_ANGLE_DEG
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.grid import Grid


def quarter_groups(angles_deg: Sequence[float] | Array) -> tuple[F64, Array, Array]:
    """Write each angle as a base angle plus a number of quarter-turns.

    Returns the distinct base angles in degrees, and for each view the index of its base and its quarter-turns.
    """
    quarters, rest = np.divmod(np.add(angles_deg, SAME_ANGLE_DEG), 90)
    group = np.empty(rest.size, np.int64)
    bases: list[float] = []
    for view in np.argsort(rest):
        if not bases or rest[view] - bases[-1] > SAME_ANGLE_DEG:
            bases.append(rest[view])
        group[view] = len(bases) - 1
    return np.array(bases) - SAME_ANGLE_DEG, group, quarters.astype(np.int64)


def _passes(geometry: Geometry, grid: Grid) -> tuple[F64, Array, Array]:
    """As `quarter_groups`, where the views can share their rays. Otherwise each has a pass of its own."""
    if has_same_views_all_round(geometry, grid):
        return quarter_groups(geometry.angles_deg)
    views = np.arange(geometry.shape[0])
    return np.array(geometry.angles_deg), views, np.zeros_like(views)


class TurnsProjector:
    """One slice at a time, its quarter-turns in the lanes: views 90 degrees apart share one pass."""

    step_margin = cost = 1.0

    def __init__(self, geometry: Geometry, grid: Grid, threads: int) -> None:
        self.geometry = geometry
        self.grid = grid
        self._threads = threads
        bases_deg, group, quarters = _passes(geometry, grid)
        rays, is_turned, length_mm = steep_rays(geometry, grid, bases_deg)
        ray = np.arange(is_turned.size).reshape(is_turned.shape)[group]
        # Lane k holds the image turned by k quarters, and a ray that was turned takes the next one.
        lane = np.where(is_turned[group], quarters[:, None] + 1, quarters[:, None]) % LANES
        self._slots = ray * LANES + lane
        self._length_mm = length_mm[group]
        self._bundle = Bundle(grid.size, rays, threads)

    def forward(self, images: Sequence[F32]) -> list[F32]:
        sinograms = []
        for image in images:
            if image.shape != (self.grid.size, self.grid.size):
                raise ValueError(f"An image of shape {image.shape} is not on a grid of {self.grid.size}.")
            pack = partial(kernels.move_turns, np.require(image, np.float32, ["C", "W"]), self._bundle.pixels, False)
            split(pack, self.grid.size, self._threads, least=128)
            sinograms.append(self._bundle.project().take(self._slots) * self._length_mm)
        return sinograms

    def back(self, sinograms: Sequence[F32]) -> list[F32]:
        images = []
        for sinogram in sinograms:
            sums = np.zeros(self._bundle.n_sums, np.float32)
            values = np.multiply(sinogram, self._length_mm, dtype=np.float32)
            kernels.add_at(sums, self._slots.ravel(), values.ravel())
            self._bundle.back_project(sums)
            image = np.empty((self.grid.size, self.grid.size), np.float32)
            unpack = partial(kernels.move_turns, image, self._bundle.pixels, True)
            split(unpack, self.grid.size, self._threads, least=128)
            images.append(image)
        return images


class SlicesProjector:
    """Four slices in the lanes, which fills them for any set of angles."""

    step_margin = cost = 1.0

    def __init__(self, geometry: Geometry, grid: Grid, threads: int) -> None:
        self.geometry = geometry
        self.grid = grid
        rays, is_turned, self._length_mm = steep_rays(geometry, grid, np.array(geometry.angles_deg))
        self._parts = [
            (turns, np.flatnonzero(chosen), Bundle(grid.size, rays[chosen], threads))
            for turns, chosen in enumerate((~is_turned, is_turned))
        ]

    def forward(self, images: Sequence[F32]) -> list[F32]:
        sinograms = [np.empty(self.geometry.shape, np.float32) for _ in images]
        for first in range(0, len(images), LANES):
            for turns, chosen, bundle in self._parts:
                for lane, image in enumerate(images[first : first + LANES]):
                    bundle.images[..., lane] = np.rot90(image, -turns)
                sums = bundle.project()
                for lane, sinogram in enumerate(sinograms[first : first + LANES]):
                    sinogram.ravel()[chosen] = sums[lane::LANES]
        return [sinogram * self._length_mm for sinogram in sinograms]

    def back(self, sinograms: Sequence[F32]) -> list[F32]:
        images = [np.zeros((self.grid.size, self.grid.size), np.float32) for _ in sinograms]
        for first in range(0, len(images), LANES):
            weighted = [sinogram * self._length_mm for sinogram in sinograms[first : first + LANES]]
            for turns, chosen, bundle in self._parts:
                sums = np.zeros(bundle.n_sums, np.float32)
                for lane, values in enumerate(weighted):
                    sums[lane::LANES] = values.take(chosen)
                bundle.back_project(sums)
                for lane, image in enumerate(images[first : first + LANES]):
                    image += np.rot90(bundle.images[..., lane], turns)
        return images


def numba_projector(geometry: Geometry, grid: Grid, threads: int, stacked: bool) -> TurnsProjector | SlicesProjector:
    """The projector that fills more of the lanes. `stacked` says that it will mostly get several slices at once."""
    views_per_pass = len(geometry.angles_deg) / len(_passes(geometry, grid)[0])
    if stacked and views_per_pass < 3:
        return SlicesProjector(geometry, grid, threads)
    return TurnsProjector(geometry, grid, threads)
