"""Noticing that a volume's projections have changed.

Whatever the work reads is check-summed as it goes by. A resume reads that again only if the scan's stamp differs.
"""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import CannotResumeError
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.base.npy import load_npy
from napari_doublemodel.read.stamp import is_unchanged
from napari_doublemodel.save.atomic import new_file
from napari_doublemodel.scan.numbers import in_words
from napari_doublemodel.scan.raw import Sliceable
from napari_doublemodel.source.reader import RowReader
from napari_doublemodel.volume.store import Store


@dataclass(frozen=True)
class _Summing:
    """An array that keeps a checksum of each view that is read from it."""

    data: Sliceable
    sums: list[tuple[int, ...]] = field(default_factory=list)
    """For each view: the first view of its read, the view after the last, likewise the rows, and its checksum."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        part = np.asarray(self.data[key])
        (views, rows) = (range(self.shape[k])[key[k]] for k in (0, 1))
        where = views.start, views.stop, rows.start, rows.stop
        self.sums.extend((*where, zlib.crc32(np.ascontiguousarray(view).data)) for view in part)
        return part


@contextmanager
def with_checksums(reader: RowReader, store: Store) -> Iterator[RowReader]:
    """The reader, with a record of what is read from it left in the store."""
    layout = reader.layout
    summing = _Summing(reader.layout.raw.data)
    yield replace(reader, layout=replace(layout, raw=replace(layout.raw, data=summing)))
    with new_file(store.work / "read" / f"{'-'.join(map(str, summing.sums[0][:4]))}-{len(summing.sums)}.npy") as draft:
        np.save(draft, np.array(summing.sums, np.uint32))


def _recorded(paths: list[Path]) -> list[tuple[int, ...]]:
    sums: dict[tuple[int, ...], list[int]] = {}
    for path in paths:
        with suppress(OSError, ValueError, EOFError):  # a sync tool's half-made copy
            for where, views in groupby(load_npy(path).tolist(), lambda view: tuple(view[:4])):
                sums[where] = [view[4] for view in views]
    return [(*where, *each) for where, each in sums.items()]


def require_unchanged(data: Sliceable, stamp: str | None, store: Store) -> Job[None]:
    """Refuse data [view, row, column] that differ from what the volume has read so far."""
    if is_unchanged(stamp, store.record().source_stamp):
        return
    reads = _recorded(sorted((store.work / "read").glob("[0-9]*.npy")))
    for number, (first, stop, top, bottom, *sums) in enumerate(reads):
        yield Progress("Checking that the projections are the same", number / len(reads))
        summing = _Summing(data)
        summing[first:stop, top:bottom, :]
        if changed := [first + k for k, view in enumerate(summing.sums) if view[-1] != sums[k]]:
            raise CannotResumeError(
                f"{store.path} was started with other data: {in_words('view', changed)} changed since, "
                "counting from 0.",
                "Put the scan back as it was to resume it, or choose another output.",
            )
