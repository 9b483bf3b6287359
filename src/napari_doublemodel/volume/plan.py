"""All that the tasks of one volume share, and how they get at their rows."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.prepare.preparation import Preparation
from napari_doublemodel.scan.geometry import Geometry, Grid
from napari_doublemodel.scan.scan import Scan, Slab
from napari_doublemodel.scan.stack import Stack
from napari_doublemodel.solve.averaging import Averaging
from napari_doublemodel.solve.prior import Prior
from napari_doublemodel.volume.readings import noted
from napari_doublemodel.volume.store import Store

_STAGED_BYTES = 2**25


class RevokedError(Exception):
    """The run's permit is gone, or a worker cannot see it."""


@dataclass(frozen=True)
class _Shape:
    """Stands in for data that has been staged."""

    shape: tuple[int, ...]

    def __getitem__(self, key: Any) -> Any:
        raise LookupError("Staged data is read from its files.")


@dataclass(frozen=True, eq=False)
class Plan:
    ready: Preparation
    settings: Settings
    grid: Grid
    prior: Prior
    averaging: Averaging
    slices: range
    """The output's slices, among the whole scan's. Slice by slice, they are the detector's rows."""
    store: Store
    permit: Path
    """A file that exists while the run may go on. Deleting it stops every worker, even on a full disk."""
    staged: range
    """The rows that are first copied, from whole views into files that can be read by row."""
    probes: tuple[int, ...]
    """The detector rows on which alpha is chosen."""
    own_alpha: frozenset[int] = frozenset()
    """The rows that get a choice of their own."""
    slabs: tuple[range, ...] = ()
    """In 3D, the core of each slab."""
    threads: int = 1
    """For each task."""

    def check(self, *_: object) -> None:
        if not self.permit.exists():
            raise RevokedError

    def row_of(self, index: int) -> int:
        """The detector row that is level with a slice."""
        return round(self.ready.stack.row_of(index))

    def scan(self, sinogram: F32, slab: Slab | None = None) -> Scan:
        """A part of the volume for the twins. The checks have been made on the whole."""
        ready = self.ready
        origin = {"options": self.ready.options.model_dump()}
        name = ready.layout.raw.name
        support = self.prior.support
        return Scan(sinogram, ready.geometry, name, origin=origin, slab=slab, support=support, stripes=ready.stripes)

    @property
    def extent(self) -> tuple[Stack, Geometry, Grid]:
        """What a slab's shape and cost follow from."""
        return self.ready.stack, self.averaging.geometry, self.grid

    def without_data(self) -> "Plan":
        """The plan, light enough to send to workers, once its data has been staged."""
        source = self.ready.source
        layout = self.ready.layout
        layout = replace(layout, raw=replace(layout.raw, data=_Shape(layout.raw.data.shape)))
        return replace(self, ready=replace(self.ready, source=replace(source, layout=layout)))

    def staged_files(self) -> dict[Path, range]:
        """Each file, which is [row, view, column], and its places among the views that are read."""
        layout = self.ready.layout
        views = range(self.ready.views.size)
        step = max(1, _STAGED_BYTES // (4 * layout.n_rows * layout.geometry.n_bins))
        # Earlier releases staged other values, under the bare number.
        return {self.store.work / f"staged/read-{first}.npy": views[first : first + step] for first in views[::step]}

    def measured(self, views: Array, rows: range) -> F32:
        """From the source, as [row, view, column]."""
        with noted(self.ready.source, self.store) as source:
            return finish(source.read(views, self.ready.bins(rows)), self.check)

    def _read(self, rows: range) -> F32:
        if not self.staged:
            return self.measured(self.ready.views, rows)
        within = slice(rows.start - self.staged.start, rows.stop - self.staged.start)
        return np.concatenate([np.array(np.load(path, mmap_mode="r")[within]) for path in self.staged_files()], axis=1)

    def rows(self, rows: range) -> F32:
        """Finished, as [view, column, row]."""
        held = self.ready.rows_needed(rows)
        return self.ready.finish(self._read(held), held, rows)
