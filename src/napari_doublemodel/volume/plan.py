"""All that the tasks of one volume share, and the tasks themselves."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_doublemodel.algorithms.base import Algorithm, Made
from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.errors import InputError, explain
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.base.threads import in_groups, in_parallel
from napari_doublemodel.prepare.preparation import Preparation
from napari_doublemodel.save.atomic import new_file
from napari_doublemodel.scan.scan_geometry import ScanGeometry
from napari_doublemodel.volume.lock import Lock
from napari_doublemodel.volume.records import SliceMarker
from napari_doublemodel.volume.store import Store
from napari_doublemodel.volume.supply import RowBlocks, Supply

# Rows that are kept are prepared in blocks of this many.
_BLOCK_ROWS = 32
_EXTREME = "The reconstruction has invalid values, because the data hold extreme numbers."


@dataclass(frozen=True, eq=False)
class Plan:
    """It is sent to every task, and is the `Work` of its algorithm. A task reads its rows and writes its slices."""

    algorithm: Algorithm
    supply: Supply
    lock: Lock
    threads: int = 1
    """For each task."""

    @property
    def store(self) -> Store:
        """The output."""
        return self.supply.store

    @property
    def preparation(self) -> Preparation:
        """That of the scan."""
        return self.supply.preparation

    @property
    def geometry(self) -> ScanGeometry:
        """That of the prepared rows."""
        return self.preparation.geometry

    @property
    def slices(self) -> range:
        """The output's, among the whole scan's."""
        return self.algorithm.request.slices

    def row_of(self, index: int) -> int:
        """The detector row that is level with a slice."""
        return round(self.geometry.row_of(index))

    def place(self, index: int) -> int:
        """Where a slice lies in the output."""
        return self.slices[-1] - index if self.geometry.upside_down else index - self.slices.start

    def check(self, *_: object) -> None:
        self.lock.check()

    def report(self, batch: Sequence[int], share_done: float) -> None:
        self.lock.report(batch[0], share_done)

    def rows(self, rows: range) -> F32:
        return finish(self.preparation.read(rows, self.supply.read), self.check)

    def views_of(self, rows: range) -> Callable[[range], F32]:
        lessons = finish(self.preparation.learn(rows, self.supply.read), self.check)
        return lambda views: finish(self.preparation.read_part(views, rows, lessons, self.supply.read))

    def _blocks_over(self, rows: range) -> dict[range, Path]:
        every = self.algorithm.rows_for(self.slices)
        blocks = (every[first : first + _BLOCK_ROWS] for first in range(0, len(every), _BLOCK_ROWS))
        over = (block for block in blocks if block.start < rows.stop and rows.start < block.stop)
        return {block: self.store.scratch / f"prepared-{block.start}-{block.stop}.npy" for block in over}

    def kept_rows(self, rows: range) -> RowBlocks:
        parts: list[tuple[Path | Array, slice]] = []
        for block, path in self._blocks_over(rows).items():
            wanted = range(max(block.start, rows.start), min(block.stop, rows.stop))
            if path.exists():
                parts.append((path, slice(wanted.start - block.start, wanted.stop - block.start)))
            else:
                parts.append((self.algorithm.condense(self.rows(wanted)), slice(None)))
        return RowBlocks(parts)

    def blocks_to_keep(self, missing: Sequence[int]) -> dict[range, Path]:
        """The blocks of rows that the `missing` slices need, and that are not on disk yet."""
        blocks: dict[range, Path] = {}
        for batch in self.algorithm.batches(missing) if self.algorithm.keeps_rows else ():
            blocks |= self._blocks_over(self.algorithm.rows_for(range(batch[0], batch[-1] + 1)))
        return {block: path for block, path in blocks.items() if not path.exists()}

    def stage(self, path: Path, views: range) -> None:
        """A task: see `Supply`."""
        self.check()
        self.supply.stage(path, views)

    def keep_block(self, block: range, path: Path) -> None:
        """A task: prepare one block of rows."""
        self.check()
        # A block with a dead row is not written. The batches that need that row will fail, and say why.
        with suppress(InputError):
            data = self.algorithm.condense(self.rows(block))
            with new_file(path) as draft:
                np.save(draft, data)

    def preview(self, batch: Sequence[int]) -> None:
        """A task: write one batch of the preview."""
        self.check()
        with suppress(InputError):  # the batch will fail too, and say why
            self._write(self.algorithm.preview(batch, self), self.store.fdk)

    def solve(self, batch: Sequence[int], alpha: float) -> dict[int, str]:
        """A task: make and write one batch. Returns the detector rows that failed, with the reason."""
        self.check()
        try:
            return self._write(self.algorithm.run(batch, alpha, self), self.store)
        except InputError as refusal:
            return {self.row_of(index): explain(refusal) for index in batch if not self.store.marker(self.place(index))}

    def _write(self, made: Iterable[Made], store: Store) -> dict[int, str]:
        """Slices that are there already stay as they are."""
        failed = {}

        def write(index: int, image: F32 | str, facts: dict[str, Any]) -> None:
            if store.marker(self.place(index)) is not None:
                return
            if isinstance(image, str):
                failed[self.row_of(index)] = image
            elif np.isfinite(image).all() and math.isfinite(facts.get("error", 0)):
                store.write(self.place(index), image, SliceMarker(self.row_of(index), **facts))
            else:
                failed[self.row_of(index)] = _EXTREME

        for group in in_groups(made, self.threads):
            self.check()
            in_parallel([partial(write, *each) for each in group])
        return failed
