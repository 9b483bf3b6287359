"""What a step of the preparation is, and what it is given."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.prepare.measure import Measurements
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.grid import Grid
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.scan_geometry import ScanGeometry

Learnt = Mapping[int, Any]
"""What a step has learnt of each row."""


@dataclass(frozen=True, eq=False)
class Block:
    """Some rows of some views. Rows are counted after binning, so in 3D row k is level with slice k."""

    values: F32
    """[row, view, column]. A step may overwrite them."""
    rows: range
    views: Array
    """Their places among the views that are read."""

    def sinograms(self) -> Iterator[tuple[int, F32]]:
        """Each row's number and its values. A dead row is all NaN after the logarithm, and is passed over."""
        return ((row, values) for row, values in zip(self.rows, self.values, strict=True) if np.isfinite(values[0, 0]))

    def cut_to(self, rows: range) -> "Block":
        """With only these of its rows."""
        return replace(self, values=self.values[rows.start - self.rows.start : rows.stop - self.rows.start], rows=rows)


@dataclass(frozen=True, eq=False)
class Deciding:
    """All that a step may look at, to decide what it will do."""

    options: ScanOptions
    measured: Measurements
    geometry: ScanGeometry
    """As the reconstruction will see it."""
    as_read: Geometry
    """Of one row of the views that are read, with the binning that reading gives."""
    views: Array
    """The file's views that are read, by angle."""
    kept: Array
    """Which of them the result has."""
    grid: Grid
    read_row: Callable[[int], Job[F32]]
    """One of the file's rows [view, column], after all the steps that have been decided so far."""

    def sinogram(self) -> Job[F32]:
        """The row on which the scan is decided, likewise."""
        return self.read_row(self.measured.readings.row)


def at_once(step: Any) -> Job[Any]:
    """For a `decide` that has no work to do."""
    yield from ()
    return step


class Step(ABC):
    """A small, frozen value that can be applied to any block."""

    is_decided_last: ClassVar[bool] = False
    """Whether it looks at a row to decide. It then waits for those that do not."""
    views_beyond: ClassVar[int] = 0
    """How many neighbouring views it needs on each side."""
    views_to_learn_from: ClassVar[int] = 0
    """How many views `learn` needs, spread over the scan."""

    @classmethod
    @abstractmethod
    def decide(cls, deciding: Deciding) -> Job[Self | None]:
        """The step for this scan, or None where it has nothing to do or to say."""

    def rows_needed(self, rows: range) -> range:
        """The rows that it needs, to make these."""
        return rows

    def learn(self, block: Block) -> Learnt:
        """What it must know of each row as a whole, before it is applied to a few of the views."""
        return {}

    @abstractmethod
    def apply(self, block: Block, rows: range, learnt: Learnt) -> Block:
        """The block after this step. Only its `rows` need to be right."""

    def notes(self) -> Iterable[str]:
        """What it does, in sentences for the user."""
        return ()

    def warnings(self) -> Iterable[str]:
        """What it found wrong."""
        return ()

    def record(self) -> dict[str, Any]:
        """What it does, as entries of the `PreparationRecord`."""
        return {}
