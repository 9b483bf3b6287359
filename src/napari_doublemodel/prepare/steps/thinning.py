"""Keeping fewer views and wider columns."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.prepare.steps.base import Block, Deciding, Learnt, Step, at_once
from napari_doublemodel.preprocess.binning import bin_columns
from napari_doublemodel.scan.numbers import numbers_text
from napari_doublemodel.scan.scan_geometry import ScanGeometry


@dataclass(frozen=True, eq=False)
class Thinning(Step):
    """Whole views are thinned before they are read, and binned as they are read, so this leaves them as they are.

    A single row is cheap. It keeps all its views and columns for the corrections, and loses them here.
    """

    kept: Array
    binning_left: int
    file_views: Array
    """Those that the result has."""
    n_distinct_views: int
    geometry: ScanGeometry

    is_decided_last: ClassVar[bool] = True

    @classmethod
    def decide(cls, deciding: Deciding) -> Job[Self]:
        binning_left = deciding.geometry.plane.binning // deciding.as_read.binning
        n_distinct_views = deciding.measured.readings.reader.layout.views.size
        file_views = deciding.views[deciding.kept]
        return at_once(cls(deciding.kept, binning_left, file_views, n_distinct_views, deciding.geometry))

    def apply(self, block: Block, rows: range, learnt: Learnt) -> Block:
        are_kept = np.isin(block.views, self.kept)
        values = block.values if are_kept.all() else block.values[:, are_kept]
        return Block(bin_columns(values, self.binning_left), block.rows, block.views[are_kept])

    def notes(self) -> Iterator[str]:
        geometry = self.geometry
        if self.kept.size < self.n_distinct_views:
            yield f"{self.kept.size} of {self.n_distinct_views} views were kept."
        if geometry.plane.binning > 1:
            yield f"The detector was binned by {geometry.plane.binning}."
        if geometry.rows_per_slice != 1:
            yield f"Rows were binned by {geometry.rows_per_slice:.3g}, to make the voxels cubic."

    def record(self) -> dict[str, Any]:
        numbers = numbers_text(self.file_views.tolist())
        return {"views": self.kept.size, "view_numbers": numbers, "binning": self.geometry.plane.binning}
