"""One projector for both twins. Where they are a whole number of steps apart, they have the same rays.

The lanes hold each twin and its quarter-turn, so a half turn fills all four, and any even steps fill two.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Array
from napari_doublemodel.base.threads import in_parallel, split
from napari_doublemodel.projectors import kernels
from napari_doublemodel.projectors.bundle import Bundle
from napari_doublemodel.projectors.kernels import LANES
from napari_doublemodel.projectors.numba_backend import quarter_groups
from napari_doublemodel.projectors.vectors import has_same_views_all_round, steep_rays
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.grid import Grid

# Sharing must leave less than this share of the rays to trace. On fewer ray steps, its threads cost more than it saves.
# `benchmarks/dense.py angles` times what they decide.
_WORTHWHILE = 0.75
_LEAST_RAY_STEPS = 4e6


def _traced(geometry: Geometry, theta_deg: float) -> tuple[F64, Array, Array]:
    """The angles to trace. For [twin, view], which of them it has, and whether it is a quarter-turn on from that."""
    bases_deg, group, quarters = quarter_groups(np.add.outer([0, theta_deg], geometry.angles_deg).ravel())
    # Quarters pair up as 0 with 1 and 2 with 3, or the other way, whichever leaves fewer.
    halves = [np.unique(2 * group + (quarters - odd) % 4 // 2) // 2 for odd in (0, 1)]
    odd = (np.bincount(halves[1]) < np.bincount(halves[0]))[group]
    turns = (quarters - odd) % 2
    traced, which = np.unique(4 * group + (quarters - turns) % 4, return_inverse=True)
    return bases_deg[traced // 4] + 90 * (traced % 4), which.reshape(2, -1), turns.reshape(2, -1)


def sharing_pays(geometry: Geometry, grid: Grid, theta_deg: float) -> bool:
    """Whether one projector for both twins, which are `theta_deg` apart, is quicker than one for each."""
    if grid.in_3d or np.prod(geometry.shape) * grid.size < _LEAST_RAY_STEPS:
        return False
    if not has_same_views_all_round(geometry, grid):
        return False
    traced_apart = 2 * len(quarter_groups(geometry.angles_deg)[0])
    traced_together = len(_traced(geometry, theta_deg)[0])
    return traced_together < _WORTHWHILE * traced_apart


class SharedProjector:
    """It always takes two slices: one on the grid, and one on the grid turned by `theta_deg`."""

    step_margin = cost = 1.0

    def __init__(self, geometry: Geometry, grid: Grid, theta_deg: float, threads: int) -> None:
        self.geometry = geometry
        self.grid = grid
        self._threads = threads
        angles_deg, which, turns = _traced(geometry, theta_deg)
        rays, is_turned, length_mm = steep_rays(geometry, grid, angles_deg)
        # The bundles work side by side, each with its share of the threads.
        self._bundles = [
            Bundle(grid.size, rays[own], max(1, round(threads * own.mean()))) for own in (~is_turned, is_turned)
        ]
        places = np.argsort(np.argsort(is_turned, axis=None, kind="stable")).reshape(is_turned.shape)
        self._slots = places[which] * LANES + (turns + np.array([[0], [2]]))[..., None]
        self._length_mm = length_mm[which]

    def _move(self, images: Sequence[F32], *, back: bool) -> None:
        (one, other) = images
        steep_bundle, turned_bundle = self._bundles
        move = partial(kernels.move_pair, one, other, steep_bundle.pixels, turned_bundle.pixels, back)
        split(move, self.grid.size, self._threads, least=128)

    def forward(self, images: Sequence[F32]) -> list[F32]:
        self._move([np.require(image, np.float32, ["C", "W"]) for image in images], back=False)
        return list(
            np.concatenate(in_parallel([bundle.project for bundle in self._bundles])).take(self._slots)
            * self._length_mm
        )

    def back(self, sinograms: Sequence[F32]) -> list[F32]:
        sums = np.zeros(sum(bundle.n_sums for bundle in self._bundles), np.float32)
        kernels.add_at(sums, self._slots.ravel(), np.multiply(sinograms, self._length_mm, dtype=np.float32).ravel())
        parts = zip(self._bundles, np.split(sums, [self._bundles[0].n_sums]), strict=True)
        in_parallel([partial(bundle.back_project, part) for bundle, part in parts])
        images = [np.empty((self.grid.size, self.grid.size), np.float32) for _ in sinograms]
        self._move(images, back=True)
        return images
