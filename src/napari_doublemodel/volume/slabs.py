"""Cutting a volume into slabs that are solved alone. Thick ones waste less on their margins, and need more memory."""

import math
from dataclasses import replace

import psutil

from napari_doublemodel.base.limits import require_memory
from napari_doublemodel.base.threads import cores
from napari_doublemodel.scan.geometry import Geometry, Grid
from napari_doublemodel.scan.stack import Stack
from napari_doublemodel.solve.solver import solver_bytes

BUDGET_BYTES = 1.5e9
"""What all the slabs under way may take together, unless one of the least thickness takes more."""
# Beyond the most, a slab gains little and the first takes too long to appear.
_LEAST_CORE = 16
_MOST_CORE = 96
# Slabs as thin as their margins do twice the work, which more of them at once would not win back.
_MOST_AT_ONCE = 2


def slab_grid(stack: Stack, geometry: Geometry, grid: Grid, core: range) -> Grid:
    return replace(grid, heights=stack.heights(core, geometry, grid))


def _bytes(stack: Stack, geometry: Geometry, grid: Grid, core: range) -> int:
    return solver_bytes(geometry, slab_grid(stack, geometry, grid, core))


def _cut(stack: Stack, geometry: Geometry, grid: Grid, slices: range, most_bytes: float) -> list[range]:
    cores_ = []
    start = slices.start
    while start < slices.stop:
        stop = min(start + _LEAST_CORE, slices.stop)
        while (
            stop < min(slices.stop, start + _MOST_CORE)
            and _bytes(stack, geometry, grid, range(start, stop + 1)) <= most_bytes
        ):
            stop += 1
        cores_.append(range(start, stop))
        start = stop
    return cores_


def cut_into_slabs(stack: Stack, geometry: Geometry, grid: Grid, slices: range) -> list[range]:
    """The slabs' cores. They depend on the scan alone, so every computer makes the same volume."""
    ends = slices[:_LEAST_CORE], slices[-_LEAST_CORE:]
    thinnest = max(_bytes(stack, geometry, grid, core) for core in ends)
    at_once = _MOST_AT_ONCE if 1.5 * thinnest <= BUDGET_BYTES / _MOST_AT_ONCE else 1
    most = max(BUDGET_BYTES / at_once, 1.5 * thinnest)
    count = math.ceil(len(_cut(stack, geometry, grid, slices, most)) / at_once) * at_once
    # Even them out, so that no worker waits for another.
    while most > thinnest and len(_cut(stack, geometry, grid, slices, 0.97 * most)) <= count:
        most *= 0.97
    return _cut(stack, geometry, grid, slices, most)


def slabs_at_once(stack: Stack, geometry: Geometry, grid: Grid, slabs: list[range]) -> int:
    """How many this computer should solve together. Refuses slabs that it cannot hold at all."""
    largest = max(_bytes(stack, geometry, grid, core) for core in slabs)
    require_memory(
        largest,
        f"One slab of a {grid.size} x {grid.size} volume from {geometry.shape[0]} views",
        "Use a smaller grid (--size) or fewer views (--views).",
    )
    room = min(BUDGET_BYTES, 0.7 * psutil.virtual_memory().available)
    return max(1, min(int(room // largest), cores(), len(slabs)))
