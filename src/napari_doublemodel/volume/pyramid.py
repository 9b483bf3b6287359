"""The volume's coarser levels, each half the size of the one before."""

import numpy as np
import zarr

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.volume.plan import Plan
from napari_doublemodel.volume.store import Store


def _halved(block: F32) -> F32:
    """Each voxel is the mean of eight. A last one that has no partner counts twice."""
    for axis in range(3):
        along = np.moveaxis(block, axis, 0)
        summed = along[::2].copy(order="K")
        summed[: len(along) // 2] += along[1::2]
        summed[len(along) // 2 :] *= 2
        block = np.moveaxis(summed, 0, axis)
    return block / np.float32(8)


def shrink(plan: Plan, first: int, levels: int) -> None:
    """`fill_levels` as a task."""
    plan.check()
    fill_levels(plan.store, first, levels)


def fill_levels(store: Store, first: int, levels: int) -> None:
    """Fill every coarser level from the slices that make up one slice of the coarsest."""
    full = store.array()
    stop = min(first + 2 ** (levels - 1), full.shape[0])
    block = np.concatenate([_halved(np.asarray(full[pair : pair + 2])) for pair in range(first, stop, 2)])
    for level in range(1, levels):
        start = first >> level
        zarr.open_array(store.path / str(level), mode="r+", zarr_format=2)[start : start + len(block)] = block
        block = _halved(block)
