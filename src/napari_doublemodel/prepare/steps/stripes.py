"""Removing the stripes that turn into rings."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from napari_doublemodel.base.jobs import Job
from napari_doublemodel.prepare.steps.base import Block, Deciding, Learnt, Step
from napari_doublemodel.preprocess.binning import Bins
from napari_doublemodel.preprocess.resample import detector_points, row_heights
from napari_doublemodel.preprocess.stripes import solved_stripe_spread, stripe_offsets
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.scan_geometry import ScanGeometry


@dataclass(frozen=True, eq=False)
class Stripes(Step):
    """Subtracts an offset from each detector pixel."""

    geometry: ScanGeometry
    as_read: Geometry
    were_found: bool
    spread: float
    """Of the stripes that are left for the solver to find, over that of the noise."""

    is_decided_last: ClassVar[bool] = True
    views_to_learn_from: ClassVar[int] = 256

    @classmethod
    def decide(cls, deciding: Deciding) -> Job[Self | None]:
        if not deciding.options.stripes:
            return None
        sinogram = yield from deciding.sinogram()
        as_read = deciding.as_read
        were_found = bool(stripe_offsets(sinogram, as_read).any())
        return cls(deciding.geometry, as_read, were_found, solved_stripe_spread(sinogram, as_read))

    def _geometry_of(self, row: int, block: Block) -> Geometry:
        """The detector is not upright yet, so the axis lies on another column in each row."""
        bins = Bins(range(row, row + 1), self.geometry.rows_per_slice, self.as_read.binning)
        _, axis = detector_points(self.geometry, bins, np.zeros(1), row_heights(self.geometry, bins))
        n_columns = block.values.shape[2]
        offset_px = float(np.clip(axis.item() - (n_columns - 1) / 2, -n_columns / 2, n_columns / 2))
        return Geometry(np.array(self.as_read.angles_deg)[block.views], n_columns, offset_px=offset_px)

    def learn(self, block: Block) -> Learnt:
        return {row: stripe_offsets(sinogram, self._geometry_of(row, block)) for row, sinogram in block.sinograms()}

    def apply(self, block: Block, rows: range, learnt: Learnt) -> Block:
        for row, sinogram in block.sinograms():
            sinogram -= learnt[row]
        return block

    def notes(self) -> Iterator[str]:
        yield (
            "Stripes were removed." if self.were_found else "No stripes were found in this row, so it was not changed."
        )

    def record(self) -> dict[str, Any]:
        return {"stripes_removed": self.were_found}
