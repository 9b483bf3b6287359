"""Each pore's size and place. A volume goes through in blocks of slices, and pores are joined across them.

Voxels belong to one pore if they share a face.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from napari_doublemodel.base.arrays import F64, Array, Mask
from napari_doublemodel.quantify.ranges import Block
from napari_doublemodel.scan.placement import Placement

MOST_PORES = 1_000_000
"""Beyond so many, only the largest are listed. A spreadsheet has no more rows."""
# Narrower pores have no shape on any grid.
_LEAST_TRUSTED_PX = 3.0
# To trust a pore that is false counts as so many true ones that are doubted.
_COST_OF_FALSE = 4


class PoreFinder:
    """Give it the blocks in order. Each pore is a row of sums: voxels, z, y, x, and faces on the outside."""

    def __init__(self, placement: Placement) -> None:
        self._placement = placement
        self.n_pores = 0
        self._n_slices = 0
        self._finished: list[F64] = []
        self._least_voxels = 1.0
        self._growing = np.zeros((0, 5))
        self._last: tuple[Array, Mask] | None = None
        """The last slice: 1 + each voxel's row among the growing pores, and the region."""

    def add(self, pores: Mask, region: Mask) -> None:
        """The next slices, [z, y, x]."""
        labels, count = ndimage.label(pores)
        is_inner = ndimage.minimum_filter(region, (1, 3, 3), mode="constant")
        is_inner[1:] &= region[:-1]
        is_inner[:-1] &= region[1:]
        if self._last is not None:
            is_inner[0] &= self._last[1]
        sums = np.zeros((count + 1, 5))
        for z, plane in enumerate(labels):
            y, x = np.nonzero(plane)
            own = plane[y, x]
            voxels = np.bincount(own, minlength=count + 1)
            sums[:, 0] += voxels
            sums[:, 1] += (self._n_slices + z) * voxels
            for column, weights in ((2, y), (3, x), (4, ~is_inner[z][y, x])):
                sums[:, column] += np.bincount(own, weights, count + 1)
        if self._last is None and self._placement.shape[0] > 1:
            sums[np.unique(labels[0]), 4] += 1  # the volume's first slice is its outside too
        self._join(sums[1:], labels, region)
        self._n_slices += len(labels)

    def _join(self, sums: F64, labels: Array, region: Mask) -> None:
        n_old = len(self._growing)
        before = np.zeros_like(labels[0]) if self._last is None else self._last[0]
        self._growing[before[(before > 0) & ~region[0]] - 1, 4] += 1
        touching = (before > 0) & (labels[0] > 0)
        pairs = before[touching] - 1, n_old + labels[0][touching] - 1
        graph = coo_array((np.ones(pairs[0].size, bool), pairs), shape=(n_old + len(sums),) * 2)
        count, pore_of = connected_components(graph, directed=False)
        joined = np.zeros((count, 5))
        np.add.at(joined, pore_of, np.concatenate([self._growing, sums]))

        last = np.append(-1, pore_of[n_old:])[labels[-1]]
        is_growing = np.zeros(count, bool)
        is_growing[last[last >= 0]] = True
        self._finish(joined[~is_growing])
        self._growing = joined[is_growing]
        self._last = np.append(np.cumsum(is_growing), 0)[last], region[-1]

    def _finish(self, sums: F64) -> None:
        self.n_pores += len(sums)
        self._finished.append(sums[sums[:, 0] >= self._least_voxels])
        if sum(map(len, self._finished)) > 2 * MOST_PORES:
            self._finished = [self._largest()]
            self._least_voxels = self._finished[0][-1, 0]

    def _largest(self) -> F64:
        sums = np.concatenate(self._finished)
        return sums[np.argsort(-sums[:, 0], kind="stable")[:MOST_PORES]]

    def pores(self) -> "Pores":
        """After the last block."""
        placement = self._placement
        self._growing[:, 4] += self._n_slices > 1
        self._finish(self._growing)
        sums = self._largest()
        places = np.add(placement.origin, sums[:, 1:4] / sums[:, :1] * placement.voxel)
        return Pores(placement, sums[:, 0].astype(np.int64), places, sums[:, 4] > 0, self.n_pores)


@dataclass(frozen=True, eq=False)
class Pores:
    """The largest first. Those of a slice have areas, and those of a volume have volumes."""

    placement: Placement
    n_voxels: Array
    places: F64
    """[pore, (z, y, x)] of their centres, in the result's coordinates."""
    is_open: Mask
    """Whether each reaches the edge of the region."""
    count: int
    """With those that are not listed."""

    @property
    def in_3d(self) -> bool:
        return self.placement.shape[0] > 1

    @property
    def sizes(self) -> F64:
        return np.asarray(self.n_voxels * math.prod(self.placement.voxel[not self.in_3d :]), np.float64)

    @property
    def diameters(self) -> F64:
        """Of the ball or the disc of the same size."""
        return np.asarray(np.cbrt(6 * self.sizes / np.pi) if self.in_3d else np.sqrt(4 * self.sizes / np.pi))


def least_trusted_px(blocks: Sequence[Block], threshold: float) -> float:
    """The diameter from which on pores are there whatever the alpha, and in the twin too."""
    diameters_px = []
    are_steady = []
    for plane, *others in blocks:
        masks = [plane.region & (image < threshold) for image in (plane.image, *others) if image is not None]
        in_all = np.logical_and.reduce(masks)
        labels, _ = ndimage.label(np.logical_or.reduce(masks))
        areas = np.bincount(labels.ravel())[1:]
        diameters_px.append(np.sqrt(4 * areas / np.pi))
        are_steady.append(np.bincount(labels.ravel(), in_all.ravel())[1:] >= areas / 3)
    if not sum(map(len, diameters_px)):
        return _LEAST_TRUSTED_PX
    order = np.argsort(np.concatenate(diameters_px))
    steady = np.concatenate(are_steady)[order]
    # The cost of trusting only those after each place in the order, beginning before the first.
    costs = np.append(0, np.cumsum(np.where(steady, 1, -_COST_OF_FALSE)))
    below = np.append(0, np.concatenate(diameters_px)[order])
    return max(_LEAST_TRUSTED_PX, float(below[np.argmin(costs)]))
