"""All that the tasks of one volume share, and how they get at their rows."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, finish
from napari_doublemodel.base.npy import load_npy
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.records import Result
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.prepare.preparation import Preparation
from napari_doublemodel.save.atomic import new_file
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.grid import Grid
from napari_doublemodel.scan.origin import Origin
from napari_doublemodel.scan.scan import Scan, Slab
from napari_doublemodel.solve.averaging import Averaging
from napari_doublemodel.solve.prior import Prior
from napari_doublemodel.volume.checksums import with_checksums
from napari_doublemodel.volume.records import Probe
from napari_doublemodel.volume.store import Store

# The size of the views that go into one staged file, before binning.
_STAGED_BYTES = 2**25


class LockLostError(Exception):
    """The run's lock file is gone, or a worker cannot see it."""


@dataclass(frozen=True)
class _ShapeOnly:
    """Stands in for data that has been staged."""

    shape: tuple[int, ...]

    def __getitem__(self, key: Any) -> Any:
        raise LookupError("Staged data is read from its files.")


class Workload(NamedTuple):
    """What is left to do, for the forecast of the time."""

    geometry: Geometry
    """The rays that are solved on."""
    typical_grid: Grid
    slices_to_solve: int
    slices_to_choose_on: int
    """Both count the margins of slabs too."""
    disk_bytes: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan(ABC):
    """It is sent to every task. The methods that are tasks read their own rows, and write their own slices."""

    preparation: Preparation
    settings: Settings
    grid: Grid
    """One slice of the whole object, with its margin."""
    prior: Prior
    averaging: Averaging
    slices: range
    """The output's slices, among the whole scan's. Slice by slice, they are the detector's rows."""
    probe_rows: tuple[int, ...]
    """The detector rows on which alpha is chosen."""
    store: Store
    lock_file: Path
    """It exists while the run may go on. Deleting it stops every worker, even on a full disk."""
    staged: range = range(0)
    """The rows that are first *staged*: copied from whole views into files that can be read by row."""
    threads: int = 1
    """For each task."""

    @property
    def shown(self) -> Grid:
        """One slice of the output."""
        return self.grid.shown

    @property
    def notes(self) -> tuple[str, ...]:
        """What is approximated, for the user."""
        return self.averaging.notes

    @property
    @abstractmethod
    def slice_mm(self) -> float:
        """The distance between slices."""

    @abstractmethod
    def describe(self, alpha: float) -> str:
        """How the slices were made, as the end of a sentence."""

    @abstractmethod
    def tasks_at_once(self) -> int:
        """How many tasks this computer has the cores and the memory for."""

    @abstractmethod
    def workload(self, missing: Sequence[int]) -> Workload:
        """The work for the `missing` slices, with the choice of alpha."""

    @abstractmethod
    def twin_scan(self, row: int) -> Scan:
        """What the twins get, to choose alpha on a detector row."""

    @abstractmethod
    def batches(self, missing: Sequence[int]) -> list[Sequence[int]]:
        """The slices of each task that the `missing` ones take, most wanted first."""

    @abstractmethod
    def solve(self, alpha: float, batch: Sequence[int]) -> dict[int, str]:
        """A task: reconstruct and write one batch. Returns the detector rows that failed, with the reason."""

    def slices_under_way(self, finished: frozenset[int]) -> float:
        """The slices' worth of work that running tasks have done and not yet written."""
        return 0.0

    def check(self, *_: object) -> None:
        """Stop a task whose run has ended."""
        if not self.lock_file.exists():
            raise LockLostError

    def row_of(self, index: int) -> int:
        """The detector row that is level with a slice."""
        return round(self.preparation.geometry.row_of(index))

    def place(self, index: int) -> int:
        """Where a slice lies in the output."""
        return self.slices[-1] - index if self.preparation.geometry.upside_down else index - self.slices.start

    def missing(self, slices: Sequence[int]) -> list[int]:
        """Those of the slices that are not finished."""
        return [index for index in slices if self.store.marker(self.place(index)) is None]

    def scan_of(self, sinogram: F32, slab: Slab | None = None) -> Scan:
        """A part of the volume as a scan. Its origin says that the checks have been made already."""
        preparation = self.preparation
        return Scan(
            sinogram,
            preparation.geometry.plane,
            preparation.layout.raw.name,
            origin=Origin(options=preparation.options).to_json(),
            slab=slab,
            support=self.prior.support,
            stripes=preparation.stripes,
        )

    def choose_alpha(self, scan: Scan) -> Result:
        """Run the twins' loop within a task."""
        return finish(Loop().run(scan, self.settings), self.check)

    def probe(self, row: int) -> Probe | None:
        """A task: choose alpha on one detector row. None where that is unusable."""
        self.check()
        try:
            return probe_of(row, self.choose_alpha(self.twin_scan(row)))
        except InputError:
            return None

    def staged_files(self) -> dict[Path, range]:
        """Each file, which is [row, view, column], and its places among the views that are read."""
        views = range(self.preparation.views.size)
        step = max(1, _STAGED_BYTES // (4 * math.prod(self.preparation.layout.frame_shape)))
        # Earlier releases staged other values, under the bare number.
        return {self.store.work / f"staged/read-{first}.npy": views[first : first + step] for first in views[::step]}

    def stage(self, path: Path, views: range) -> None:
        """A task: write one of the `staged_files`."""
        part = self._read_file(self.preparation.views[views.start : views.stop], self.staged)
        with new_file(path) as draft:
            np.save(draft, part)

    def without_data(self) -> Self:
        """The plan, light enough to send to workers, once its data has been staged."""
        layout = self.preparation.layout
        layout = replace(layout, raw=replace(layout.raw, data=_ShapeOnly(layout.raw.data.shape)))
        reader = replace(self.preparation.reader, layout=layout)
        return replace(self, preparation=replace(self.preparation, reader=reader))

    def _read_file(self, views: Array, rows: range) -> F32:
        with with_checksums(self.preparation.reader, self.store) as reader:
            return finish(reader.read(views, self.preparation.bins(rows)), self.check)

    def prepared_rows(self, rows: range) -> F32:
        """Line integrals, [view, column, row]."""
        return finish(self.preparation.read(rows, self._read))

    def _read(self, views: Array, needed: range) -> Job[F32]:
        yield from ()
        if not self.staged:
            return self._read_file(self.preparation.views[views], needed)
        within = slice(needed.start - self.staged.start, needed.stop - self.staged.start)
        return np.concatenate([np.array(load_npy(path, mapped=True)[within]) for path in self.staged_files()], 1)


def probe_of(row: int, result: Result) -> Probe:
    """What a volume keeps of a choice of alpha."""
    return Probe(row, result.alpha, result.ssim, str(result.status), list(result.warnings))
