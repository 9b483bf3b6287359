"""The results that the window keeps, and two of them set against each other."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.choose.records import Result, display_limits
from napari_doublemodel.result.overlap import difference_percent, level_with, on_grid_of
from napari_doublemodel.result.reconstruction import Reconstruction


@dataclass(eq=False)
class Kept:
    """One entry in the list of results: a slice, a volume, or a volume's FDK."""

    voxels: Reconstruction
    scan_layer: Callable[[], Any]
    """A weak reference, which gives None once the user has deleted the scan."""
    run: Result | None = None
    volume_path: Path | None = None
    is_fdk: bool = False
    name: str = ""


class Way(StrEnum):
    """How two results are compared. The values are the labels of the buttons."""

    CURTAIN = "Curtain"
    SIDE = "Side by side"
    DIFFERENCE = "Difference"


@dataclass(frozen=True, eq=False)
class Compared:
    """One slice of the first result, and the second on the same grid."""

    first: Kept
    second: Kept
    index: int
    image: F32
    other: F32
    """NaN where the second result has nothing."""
    limits: tuple[float, float]
    percent: float | None
    """The norm of the difference, over that of the first."""
    was_scaled: bool
    """Whether one has no pitch, and was taken to be as wide as the other."""


def _in_the_unit_of(first: Reconstruction, second: Reconstruction) -> tuple[Reconstruction, Reconstruction]:
    if first.placement.unit == second.placement.unit:
        return first, second
    if first.placement.unit == "px":
        return _in_the_unit_of(second, first)[::-1]
    return first, second.with_voxel_size(first.placement.voxel[1] * first.shape[1] / second.shape[1])


def compare(first: Kept, second: Kept, index: int | None = None) -> Compared:
    """Without an `index`, at the height of the second result's middle."""
    own, other = _in_the_unit_of(first.voxels, second.voxels)
    if index is None:
        index = min(max(round(level_with(own, other, other.shape[0] // 2)), 0), own.shape[0] - 1)
    image = own.finite_slice(index)
    resampled = on_grid_of(own, index, other)
    percent = difference_percent(resampled, image)
    was_scaled = first.voxels.placement.unit != second.voxels.placement.unit
    return Compared(first, second, index, image, resampled, display_limits(np.asarray(image)), percent, was_scaled)
