"""How tasks get at their rows: from the scan's file, or from copies that wait in the volume's folder."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.jobs import Job, finish
from napari_doublemodel.base.npy import load_npy
from napari_doublemodel.prepare.preparation import Preparation
from napari_doublemodel.save.atomic import new_file
from napari_doublemodel.volume.checksums import with_checksums
from napari_doublemodel.volume.store import Store

# The size of the views that go into one staged file, before binning.
_STAGED_BYTES = 2**25


@dataclass(frozen=True)
class _ShapeOnly:
    """Stands in for data that has been staged."""

    shape: tuple[int, ...]

    def __getitem__(self, key: Any) -> Any:
        raise LookupError("Staged data is read from its files.")


@dataclass(frozen=True, eq=False)
class RowBlocks:
    """[view, column, row]. Only the views that are asked for are read, since at full resolution all would not fit."""

    parts: Sequence[tuple[Path | Array, slice]]
    """Each block of rows, as a file or an array, and the rows of it that count."""

    def _blocks(self) -> list[Array]:
        return [
            (load_npy(each, mapped=True) if isinstance(each, Path) else each)[..., rows] for each, rows in self.parts
        ]

    @property
    def shape(self) -> tuple[int, ...]:
        blocks = self._blocks()
        return *blocks[0].shape[:2], sum(block.shape[2] for block in blocks)

    def __getitem__(self, views: slice, /) -> Array:
        return np.concatenate([block[views] for block in self._blocks()], axis=2)


@dataclass(frozen=True, eq=False)
class Supply:
    """It gives rows as the reader does, before any step of the preparation."""

    preparation: Preparation
    store: Store
    staged: range = range(0)
    """The rows that are first *staged*: copied from whole views into files that can be read by row."""

    def staged_files(self) -> dict[Path, range]:
        """Each file, which is [row, view, column], and its places among the views that are read."""
        views = range(self.preparation.views.size if self.staged else 0)
        step = max(1, _STAGED_BYTES // (4 * math.prod(self.preparation.layout.frame_shape)))
        return {self.store.scratch / f"read-{first}.npy": views[first : first + step] for first in views[::step]}

    def stage(self, path: Path, views: range) -> None:
        """Write one of the `staged_files`."""
        part = finish(self._from_file(np.array(views), self.staged))
        with new_file(path) as draft:
            np.save(draft, part)

    def without_data(self) -> "Supply":
        """Light enough to send to workers, once its data has been staged."""
        layout = self.preparation.layout
        layout = replace(layout, raw=replace(layout.raw, data=_ShapeOnly(layout.raw.data.shape)))
        return replace(
            self, preparation=replace(self.preparation, reader=replace(self.preparation.reader, layout=layout))
        )

    def _from_file(self, views: Array, rows: range) -> Job[F32]:
        with with_checksums(self.preparation.reader, self.store) as reader:
            return (yield from replace(self.preparation, reader=reader).from_file(views, rows))

    def read(self, views: Array, rows: range) -> Job[F32]:
        """A `Read`, for rising views."""
        if not self.staged:
            return (yield from self._from_file(views, rows))
        within = slice(rows.start - self.staged.start, rows.stop - self.staged.start)
        parts = []
        for path, held in self.staged_files().items():
            if (wanted := views[(views >= held.start) & (views < held.stop)]).size:
                parts.append(load_npy(path, mapped=True)[within][:, wanted - held.start])
        return np.concatenate(parts, axis=1)
