"""From the readings to line integrals, without bad pixels and dead rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.prepare.steps.base import Block, Deciding, Learnt, Step, at_once
from napari_doublemodel.preprocess.pixels import faults_of, line_integrals
from napari_doublemodel.scan.options import needs_whole_views
from napari_doublemodel.scan.scan_geometry import ScanGeometry

# A row is dead if more than this share of it has no logarithm.
_DEAD_ROW = 0.9
# It is made up from the rows within this distance.
_NEIGHBOUR_ROWS = 2


@dataclass(frozen=True)
class Logarithm(Step):
    """y = -log(transmission), with bad pixels filled in. It makes a dead row all NaN."""

    are_intensities: bool
    repair: bool
    n_repaired: int
    n_starved: int
    """Both were counted in the deciding row."""

    views_beyond: ClassVar[int] = 1
    views_to_learn_from: ClassVar[int] = 24

    @classmethod
    def decide(cls, deciding: Deciding) -> Job[Self]:
        row = deciding.measured.row
        reader = deciding.measured.readings.reader
        return at_once(cls(reader.are_intensities, deciding.options.repair, row.n_repaired, row.n_starved))

    def _is_dead(self, values: F32) -> bool:
        unusable = ~np.isfinite(values)
        if self.are_intensities:
            unusable |= values <= 0
        return bool(unusable.mean() > _DEAD_ROW)

    def learn(self, block: Block) -> Learnt:
        """The faults of each row, or None for a dead one."""
        return {
            row: None if self._is_dead(values) else faults_of(values, are_intensities=self.are_intensities)
            for row, values in zip(block.rows, block.values, strict=True)
        }

    def apply(self, block: Block, rows: range, learnt: Learnt) -> Block:
        for row, values in zip(block.rows, block.values, strict=True):
            faults = learnt[row]
            if faults is None:
                values[:] = np.nan
            elif self.are_intensities and not faults.dead.any() and 0 < values.min() <= values.max() < np.inf:
                np.negative(np.log(values, out=values), out=values)  # most rows have nothing to repair
            else:
                values[:] = line_integrals(
                    values, are_intensities=self.are_intensities, repair=self.repair, faults=faults
                ).sinogram
        return block

    def notes(self) -> Iterator[str]:
        if self.n_starved:
            yield f"{self.n_starved} rays behind dense matter counted no photon. They were set to half a photon."
        if self.are_intensities:
            yield "The logarithm was taken."

    def warnings(self) -> Iterator[str]:
        if self.n_repaired:
            yield f"{self.n_repaired} dead, zero or invalid pixels were repaired from their neighbours."

    def record(self) -> dict[str, Any]:
        return {
            "logarithm": self.are_intensities or None,
            "repaired_pixels": self.n_repaired,
            "starved_rays": self.n_starved or None,
        }


@dataclass(frozen=True)
class DeadRows(Step):
    """In whole views, a dead row becomes the mean of the rows around it. Otherwise it is refused."""

    may_fill: bool
    geometry: ScanGeometry

    @classmethod
    def decide(cls, deciding: Deciding) -> Job[Self]:
        return at_once(cls(deciding.options.repair and needs_whole_views(deciding.options), deciding.geometry))

    def apply(self, block: Block, rows: range, learnt: Learnt) -> Block:
        is_dead = np.isnan(block.values[:, 0, 0])
        for index in np.flatnonzero(is_dead):
            neighbours = [k for k in np.flatnonzero(~is_dead) if abs(k - index) <= _NEIGHBOUR_ROWS]
            if not (neighbours and self.may_fill):
                raise InputError(
                    f"Around row {self.geometry.row_of(block.rows[index]):.0f}, nearly all values are NaN, infinite or "
                    "have no logarithm. Leave it out (--rows), or check whether the values are intensities (--values)."
                )
            block.values[index] = block.values[neighbours].mean(axis=0)
        return block
