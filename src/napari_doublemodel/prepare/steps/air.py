"""Making air read zero."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.diagnose.of_readings import NOTABLE_AIR, what_air_reads
from napari_doublemodel.prepare.steps.base import Block, Deciding, Learnt, Step, at_once
from napari_doublemodel.preprocess.air import Air
from napari_doublemodel.scan.scan_geometry import ScanGeometry

_METHODS = {
    "edges": "Each view's air level comes from the detector's edges, which the object does not cover.",
    "brightest": "The brightest 1 % of the scan is used as the level of air, for all the views.",
    "guess": "No ray misses the object and there are no flats, so the level of air is a guess (--flats).",
    "unseen": "No ray misses the object, so the views cannot be corrected by their air level.",
}


@dataclass(frozen=True, eq=False)
class AirLevel(Step):
    """Subtracts what a ray that misses the object reads."""

    air: Air
    views: Array
    geometry: ScanGeometry

    @classmethod
    def decide(cls, deciding: Deciding) -> Job[Self]:
        return at_once(cls(deciding.measured.row.air, deciding.views, deciding.geometry))

    def apply(self, block: Block, rows: range, learnt: Learnt) -> Block:
        for row, sinogram in block.sinograms():
            sinogram -= self.air.at(self.views[block.views], self.geometry.row_of(row))
        return block

    def notes(self) -> Iterator[str]:
        air = self.air
        if not air.error and air.method in _METHODS:
            yield _METHODS[air.method]
        elif 0 < air.error < NOTABLE_AIR and air.method == "edges":
            yield f"Air reads {what_air_reads(air)}, so each view was corrected by its own air level."
        elif 0 < air.error < NOTABLE_AIR:
            yield f"Air reads {what_air_reads(air)}."

    def record(self) -> dict[str, Any]:
        return {"air_level": self.air.method in ("edges", "guess")}
