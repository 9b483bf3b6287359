"""Prepared rows that lie on disk in blocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.npy import load_npy


@dataclass(frozen=True, eq=False)
class RowBlocks:
    """[view, column, row]. Only the views that are asked for are read, since at full resolution all would not fit."""

    shape: tuple[int, ...]
    parts: Sequence[tuple[Path | Array, slice]]
    """Each block, as a file or an array, and the rows of it that count."""

    def __getitem__(self, views: slice, /) -> Array:
        blocks = (
            (load_npy(block, mapped=True) if isinstance(block, Path) else block, rows) for block, rows in self.parts
        )
        return np.concatenate([block[views, :, rows] for block, rows in blocks], axis=2)
