"""All that was decided about a scan, as one value, and how it is applied to any rows of any views."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.base.limits import require_memory
from napari_doublemodel.calibrate.axis import Axis
from napari_doublemodel.prepare.row import Rotation
from napari_doublemodel.prepare.steps.base import Block, Learnt, Step
from napari_doublemodel.prepare.steps.stripes import Stripes
from napari_doublemodel.preprocess.binning import Bins
from napari_doublemodel.preprocess.values import ValueKind
from napari_doublemodel.scan.angles import spread_views
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.options import ScanOptions, needs_whole_views
from napari_doublemodel.scan.scan_geometry import ScanGeometry
from napari_doublemodel.source.layout import Layout
from napari_doublemodel.source.reader import RowReader
from napari_doublemodel.source.references import References

Read = Callable[[Array, range], Job[F32]]
"""Gives some rows [row, view, column] before any step. The views are places among those that are read."""
Lessons = list[dict[int, object]]
"""What each step has learnt of some rows."""

# A block of rows has about so many values, and at least so many rows.
_BLOCK_VALUES = 2**26
_LEAST_BLOCK_ROWS = 32


def rows_along(steps: Sequence[Step], rows: range) -> list[range]:
    """The rows that each step is given, and at the end the `rows` that are wanted."""
    along = [rows]
    for step in reversed(steps):
        along.insert(0, step.rows_needed(along[0]))
    return along


def through(
    steps: Sequence[Step], block: Block, rows: range, learn: Callable[[int, Block], Learnt] | None = None
) -> Block:
    """These rows after all the steps. Each step learns from the block itself, unless `learn` answers for it."""
    for number, (step, wanted) in enumerate(zip(steps, rows_along(steps, rows)[1:], strict=True)):
        learnt = step.learn(block) if learn is None else learn(number, block)
        block = step.apply(block, wanted, learnt).cut_to(wanted)
    return block


@dataclass(frozen=True, eq=False)
class Preparation:
    """The recipe for every row of one scan. Rows are counted after binning, so in 3D row k is level with slice k."""

    reader: RowReader
    options: ScanOptions
    row: int
    """The file's row on which this was decided."""
    kind: ValueKind
    references: References
    views: Array
    """The file's views that are read, by angle."""
    kept: Array
    """Which of them the result has."""
    bad_views: Mapping[int, str]
    rotation: Rotation
    axis: Axis
    geometry: ScanGeometry
    """As the reconstruction sees it."""
    steps: tuple[Step, ...] = ()
    findings: tuple[Finding, ...] = ()
    hint: str = ""
    """What the checks saw that is no finding."""

    @property
    def layout(self) -> Layout:
        """That of the file."""
        return self.reader.layout

    @property
    def stripes(self) -> float:
        """The spread of the stripes that are left, over that of the noise."""
        return next((step.spread for step in self.steps if isinstance(step, Stripes)), 0.0)

    @property
    def read_binning(self) -> int:
        """The binning of the columns as they are read."""
        return self.geometry.plane.binning if needs_whole_views(self.options) else 1

    def bins(self, rows: range) -> Bins:
        """How these rows are read."""
        return Bins(rows, self.geometry.rows_per_slice, self.read_binning)

    def rows_needed(self, rows: range) -> range:
        """What must be read to make these rows."""
        return rows_along(self.steps, rows)[0]

    def from_file(self, views: Array, rows: range) -> Job[F32]:
        """The usual `Read`."""
        return self.reader.read(self.views[views], self.bins(rows))

    def _block(self, views: Array, rows: range, read: Read | None) -> Job[Block]:
        needed = self.rows_needed(rows)
        return Block((yield from (read or self.from_file)(views, needed)), needed, views)

    def read(self, rows: range, read: Read | None = None) -> Job[F32]:
        """Finished rows of all the views, [view, column, row]. They are prepared a block at a time."""
        shape = (*self.geometry.plane.shape, len(rows))
        require_memory(4 * math.prod(shape), "Reading the rows", "Use larger pixels or fewer views (--views).")
        data = np.empty(shape, np.float32)
        row_values = self.views.size * len(self.reader.columns) // self.read_binning
        height = max(_LEAST_BLOCK_ROWS, _BLOCK_VALUES // row_values)
        for first in range(0, len(rows), height):
            part = rows[first : first + height]
            block = yield from self._block(np.arange(self.views.size), part, read)
            data[..., first : first + height] = through(self.steps, block, part).values.transpose(1, 2, 0)
        return data

    def learn(self, rows: range, read: Read | None = None) -> Job[Lessons]:
        """What `read_part` must know of these rows. It is learnt from a few views that are spread over the scan."""
        views = spread_views(self.views.size, max(step.views_to_learn_from for step in self.steps))
        lessons: Lessons = [{} for _ in self.steps]

        def learn(number: int, block: Block) -> Learnt:
            lessons[number] |= self.steps[number].learn(block)
            return lessons[number]

        height = max(_LEAST_BLOCK_ROWS, _BLOCK_VALUES // (views.size * len(self.reader.columns)))
        for first in range(0, len(rows), height):
            part = rows[first : first + height]
            through(self.steps, (yield from self._block(views, part, read)), part, learn)
        return lessons

    def read_part(self, views: range, rows: range, lessons: Lessons, read: Read | None = None) -> Job[F32]:
        """Finished rows of only some of the result's views, [row, view, column]. Little else is read."""
        beyond = max(step.views_beyond for step in self.steps)
        first = max(0, views.start - beyond)
        block = yield from self._block(self.kept[first : views.stop + beyond], rows, read)
        values = through(self.steps, block, rows, lambda number, _: lessons[number]).values
        return values[:, views.start - first : views.stop - first]
