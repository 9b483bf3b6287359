"""The volume's coarser levels, each half the size of the one before."""

import numpy as np
import zarr

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.volume.plan import Plan


def _halved(block: F32) -> F32:
    even = np.pad(block, [(0, length % 2) for length in block.shape], "edge")
    z, y, x = (length // 2 for length in even.shape)
    return np.asarray(even.reshape(z, 2, y, 2, x, 2).sum(axis=1).sum(axis=2).sum(axis=3) / 8, np.float32)


def shrink(plan: Plan, first: int, levels: int) -> None:
    """Fill every coarser level from the slices that make up one slice of the coarsest."""
    plan.check()
    block = np.asarray(plan.store.array()[first : first + 2 ** (levels - 1)])
    for level in range(1, levels):
        block = _halved(block)
        start = first >> level
        zarr.open_array(plan.store.path / str(level), mode="r+", zarr_format=2)[start : start + len(block)] = block
