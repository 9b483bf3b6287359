"""Resampling whole views to what an upright detector would have seen."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, Self

from napari_doublemodel.base.jobs import Job
from napari_doublemodel.prepare.steps.base import Block, Deciding, Learnt, Step, at_once
from napari_doublemodel.preprocess.binning import Bins
from napari_doublemodel.preprocess.resample import make_upright, rows_for_upright
from napari_doublemodel.scan.options import needs_whole_views
from napari_doublemodel.scan.scan_geometry import ScanGeometry


@dataclass(frozen=True)
class Upright(Step):
    """Undoes the geometry's tilt and slant."""

    geometry: ScanGeometry
    tilt_origin: Literal["typed", "found", "unknown"]

    @classmethod
    def decide(cls, deciding: Deciding) -> Job[Self | None]:
        if not needs_whole_views(deciding.options):
            return at_once(None)
        if isinstance(deciding.options.tilt_deg, float):
            return at_once(cls(deciding.geometry, "typed"))
        return at_once(cls(deciding.geometry, "unknown" if deciding.measured.detector.tilt_deg is None else "found"))

    def _bins(self, rows: range) -> Bins:
        return Bins(rows, self.geometry.rows_per_slice, self.geometry.plane.binning)

    def rows_needed(self, rows: range) -> range:
        return rows_for_upright(self.geometry, self._bins(rows), self.geometry.plane.shape[1])

    def apply(self, block: Block, rows: range, learnt: Learnt) -> Block:
        return Block(make_upright(block.values, block.rows, self.geometry, self._bins(rows)), rows, block.views)

    def notes(self) -> Iterator[str]:
        geometry = self.geometry
        if self.tilt_origin == "unknown":
            yield "The data do not show whether the axis is tilted, so no tilt is used (--tilt)."
        elif self.tilt_origin == "found" and geometry.tilt_deg:
            yield f"The axis was found to be tilted by {geometry.tilt_deg:+.2f}°, and the views were turned upright."
        elif self.tilt_origin == "found":
            yield "The axis was found to have no tilt."
        elif geometry.tilt_deg:
            yield f"The views were turned upright by {geometry.tilt_deg:g}°."
        if geometry.slant_deg and geometry.plane.beam == "fan":
            yield f"The views were resampled for a detector that is slanted by {geometry.slant_deg:g}°."

    def record(self) -> dict[str, Any]:
        return {"tilt_deg": self.geometry.tilt_deg}
