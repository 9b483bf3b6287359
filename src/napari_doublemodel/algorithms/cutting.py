"""Cutting a volume into slabs that are solved alone. Thick ones waste less on their margins, and need more memory."""

import math
from collections.abc import Callable, Sequence

import psutil

from napari_doublemodel.base.limits import require_memory
from napari_doublemodel.base.threads import cores

BUDGET_BYTES = 1.5e9
"""What all the slabs under way may take together, unless one of the least thickness takes more."""
_LEAST_CORE = 16
# A thicker slab gains little, and the first takes too long to appear.
_MOST_CORE = 96
# Slabs as thin as their margins do twice the work, which more of them at once would not win back.
_MOST_AT_ONCE = 2


SlabBytes = Callable[[range], int]
"""The memory that the slab with a given core takes."""


def _cut(bytes_of: SlabBytes, slices: range, most_bytes: float) -> list[range]:
    """From the top down, each slab as thick as the memory allows."""
    slabs = []
    start = slices.start
    while start < slices.stop:
        stop = min(start + _LEAST_CORE, slices.stop)
        last_stop = min(start + _MOST_CORE, slices.stop)
        while stop < last_stop and bytes_of(range(start, stop + 1)) <= most_bytes:
            stop += 1
        slabs.append(range(start, stop))
        start = stop
    return slabs


def thinnest_bytes(bytes_of: SlabBytes, slices: range) -> int:
    """The memory that even the thinnest slabs take. The cone is widest at the ends, so margins are largest there."""
    return max(bytes_of(core) for core in (slices[:_LEAST_CORE], slices[-_LEAST_CORE:]))


def cut_into_slabs(bytes_of: SlabBytes, slices: range) -> list[range]:
    """The slabs' cores. They depend on the scan alone, so every computer makes the same volume."""
    thinnest = thinnest_bytes(bytes_of, slices)
    at_once = _MOST_AT_ONCE if 1.5 * thinnest <= BUDGET_BYTES / _MOST_AT_ONCE else 1
    most_bytes = max(BUDGET_BYTES / at_once, 1.5 * thinnest)
    count = math.ceil(len(_cut(bytes_of, slices, most_bytes)) / at_once) * at_once
    # Even them out, so that no worker waits for another.
    while most_bytes > thinnest and len(_cut(bytes_of, slices, 0.97 * most_bytes)) <= count:
        most_bytes *= 0.97
    return _cut(bytes_of, slices, most_bytes)


def slabs_at_once(bytes_of: SlabBytes, slabs: Sequence[range], what: str) -> int:
    """How many this computer should solve together.

    Refuses slabs that it cannot hold at all, naming `what` they make.
    """
    largest = max(bytes_of(core) for core in slabs)
    require_memory(
        largest,
        f"One slab of {what}",
        "Use a smaller grid (--size) or fewer views (--views).",
    )
    room = min(BUDGET_BYTES, 0.7 * psutil.virtual_memory().available)
    return max(1, min(int(room // largest), cores(), len(slabs)))


def slabs_with(slabs: Sequence[range], slices: Sequence[int], middle: float = 0) -> list[range]:
    """The slabs that hold any of these slices, from the slice `middle` outward."""
    wanted = set(slices)
    return sorted(filter(wanted.intersection, slabs), key=lambda core: abs((core.start + core.stop) / 2 - middle))
