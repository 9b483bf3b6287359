"""Phase retrieval."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.prepare.steps.base import Block, Deciding, Learnt, Step, at_once
from napari_doublemodel.preprocess.phase import REACH, blur_length_mm, retrieve_phase
from napari_doublemodel.scan.geometry import Geometry, column_mm, magnification
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan

# So many views are transformed at a time.
_VIEWS = 16
# A filter that is wider than this share of the detector leaves nothing, and shows a slip of a unit.
_WIDEST = 0.5


def phase_values(options: ScanOptions, raw: RawScan, plane: Geometry) -> dict[str, float]:
    """Those that were typed, and otherwise the file's. Refuses what is missing."""
    if plane.pitch_mm is None:
        raise InputError("Phase retrieval needs the true size of a pixel. Give the pitch (--pitch).")
    behind_mm = (plane.source_detector_mm or 0) - (plane.source_origin_mm or 0)
    energy_kev = options.energy_kev or raw.energy_kev
    propagation_mm = options.propagation_mm or behind_mm or raw.propagation_mm
    if not energy_kev:
        raise InputError("Phase retrieval needs the beam's energy, and the file has none. Give it in keV (--energy).")
    if not propagation_mm:
        raise InputError(
            "Phase retrieval needs the distance from the sample to the detector, and the file has none. Give it in mm "
            "(--propagation)."
        )
    return {"delta_beta": options.delta_beta or 0, "energy_kev": energy_kev, "propagation_mm": propagation_mm}


@dataclass(frozen=True)
class PhaseRetrieval(Step):
    """Paganin's filter. What it gives is still a line integral of the attenuation."""

    values: dict[str, float]
    length_mm: float
    row_mm: float
    column_mm: float
    n_rows: int

    @classmethod
    def decide(cls, deciding: Deciding) -> Job[Self | None]:
        if deciding.options.delta_beta is None:
            return at_once(None)
        geometry = deciding.geometry
        values = phase_values(deciding.options, deciding.measured.readings.reader.layout.raw, geometry.plane)
        length_mm = blur_length_mm(**values, magnification=magnification(geometry.plane))
        width_mm = column_mm(deciding.as_read) * deciding.as_read.shape[1]
        if length_mm > _WIDEST * width_mm:
            raise InputError(
                f"Phase retrieval would blur the views over {length_mm:.3g} mm, and they are only {width_mm:.3g} mm "
                "wide. Check that the pitch and the distance are in mm, and the energy in keV (--energy)."
            )
        row_mm = geometry.row_mm * geometry.rows_per_slice
        return at_once(cls(values, length_mm, row_mm, column_mm(deciding.as_read), geometry.n_slices))

    def rows_needed(self, rows: range) -> range:
        margin = math.ceil(REACH * self.length_mm / self.row_mm)
        return range(min(rows.start, max(0, rows.start - margin)), max(rows.stop, min(self.n_rows, rows.stop + margin)))

    def apply(self, block: Block, rows: range, learnt: Learnt) -> Block:
        for first in range(0, len(block.views), _VIEWS):
            views = block.values[:, first : first + _VIEWS]
            views[:] = retrieve_phase(views, self.length_mm / self.row_mm, self.length_mm / self.column_mm)
        return block

    def notes(self) -> Iterator[str]:
        yield (
            "The phase was retrieved by Paganin's method, with delta/beta = {delta_beta:g}, at {energy_kev:.4g} keV, "
            "and {propagation_mm:.4g} mm from the sample to the detector.".format(**self.values)
            + f" Its filter falls off over {self.length_mm / self.column_mm:.2g} columns."
        )
        if self.n_rows == 1:
            yield "There is only one row, so the sample is taken not to change along the axis."

    def record(self) -> dict[str, Any]:
        return {"phase_retrieval": self.values}
