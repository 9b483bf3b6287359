"""Moving views that have jumped or drifted back into line."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from napari_doublemodel.base.arrays import F64
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.calibrate.alignment import centre_of_mass_jumps, find_shifts
from napari_doublemodel.calibrate.field import object_width_of
from napari_doublemodel.calibrate.pose import pose_of
from napari_doublemodel.prepare.steps.base import Block, Deciding, Learnt, Step, at_once
from napari_doublemodel.preprocess.resample import shift_sideways, shift_vertically
from napari_doublemodel.scan.geometry import overflows_detector
from napari_doublemodel.scan.scan_geometry import ScanGeometry


@dataclass(frozen=True, eq=False)
class VerticalShifts(Step):
    """Moves each view along the axis."""

    shifts: F64
    """In the rows that are read."""
    geometry: ScanGeometry

    @classmethod
    def decide(cls, deciding: Deciding) -> Job[Self | None]:
        shifts_px = deciding.measured.detector.vertical_shifts
        if shifts_px is None or not deciding.options.align:
            return at_once(None)
        # To be aligned, the overview has every view.
        are_read = np.isin(deciding.measured.row.views, deciding.views)
        return at_once(cls(shifts_px[are_read] / deciding.geometry.rows_per_slice, deciding.geometry))

    @property
    def _rms_px(self) -> float:
        return round(float(self.shifts.std()) * self.geometry.rows_per_slice, 3)

    def rows_needed(self, rows: range) -> range:
        beyond = math.ceil(np.abs(self.shifts).max()) + 2
        return range(max(0, rows.start - beyond), min(self.geometry.n_slices, rows.stop + beyond))

    def apply(self, block: Block, rows: range, learnt: Learnt) -> Block:
        shift_vertically(block.values, self.shifts[block.views])
        return block

    def notes(self) -> Iterator[str]:
        yield f"The views were moved by {self._rms_px:.2g} px along the axis (root mean square)."

    def record(self) -> dict[str, Any]:
        return {"lifted_px": self._rms_px}


@dataclass(frozen=True, eq=False)
class SidewaysShifts(Step):
    """Moves each view along its rows."""

    shifts: F64
    """In the columns that are read."""
    rms_px: float

    is_decided_last: ClassVar[bool] = True

    @classmethod
    def decide(cls, deciding: Deciding) -> Job[Self | None]:
        if not deciding.options.align:
            return None
        sinogram = yield from deciding.sinogram()
        if not deciding.geometry.is_in_central_plane(deciding.measured.readings.row):
            # Only a cone's central row is a fan's sinogram, so that one is used, unless it misses the object.
            with suppress(InputError):
                central = yield from deciding.read_row(deciding.geometry.nearest_central_row)
                if central.mean() > sinogram.mean() / 4:
                    sinogram = central
        as_read = deciding.as_read
        pose = pose_of(as_read)
        if not overflows_detector(as_read):
            pose = replace(pose, shifts=centre_of_mass_jumps(sinogram, pose))
        shifts = yield from find_shifts(sinogram, pose, object_width_of(as_read))
        return cls(shifts, round(float(shifts.std()) * as_read.binning, 3))

    def apply(self, block: Block, rows: range, learnt: Learnt) -> Block:
        for _, sinogram in block.sinograms():
            sinogram[:] = shift_sideways(sinogram, self.shifts[block.views])
        return block

    def notes(self) -> Iterator[str]:
        yield f"The views were aligned, by {self.rms_px:.2g} px (root mean square)."

    def record(self) -> dict[str, Any]:
        return {"aligned_px": self.rms_px}
