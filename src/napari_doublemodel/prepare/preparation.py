"""All that was decided about a scan, as one value, and how it is applied to any rows."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Array, Mask
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.base.limits import require_memory
from napari_doublemodel.calibrate.axis import Axis
from napari_doublemodel.calibrate.hardening import Hardening
from napari_doublemodel.calibrate.zingers import Zingers
from napari_doublemodel.prepare.row import Rotation
from napari_doublemodel.preprocess.air import Air
from napari_doublemodel.preprocess.binning import Bins, bin_columns
from napari_doublemodel.preprocess.hardening import correct_hardening
from napari_doublemodel.preprocess.pixels import line_integrals
from napari_doublemodel.preprocess.resample import (
    detector_points,
    make_upright,
    row_heights,
    rows_for_upright,
    shift_sideways,
    shift_vertically,
)
from napari_doublemodel.preprocess.stripes import stripe_offsets
from napari_doublemodel.preprocess.values import ValueKind
from napari_doublemodel.preprocess.zingers import without_spikes
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.options import ScanOptions, needs_whole_views
from napari_doublemodel.scan.scan_geometry import ScanGeometry
from napari_doublemodel.source.layout import Layout
from napari_doublemodel.source.reader import RowReader
from napari_doublemodel.source.references import References

# A row is dead if more than this share of it has no logarithm.
_DEAD_ROW = 0.9
# It is made up from the rows within this distance.
_NEIGHBOUR_ROWS = 2
# A block of rows has about so many values, and at least so many rows.
_BLOCK_VALUES = 2**26
_LEAST_BLOCK_ROWS = 32


@dataclass(frozen=True)
class ReadingFacts:
    """What the detector's readings are, and what was wrong with them in the row that decided."""

    kind: ValueKind
    references: References
    n_repaired: int
    n_starved: int


@dataclass(frozen=True, eq=False)
class Preparation:
    """The recipe for every row of one scan. Rows are counted after binning, so in 3D row k is level with slice k.

    Whole views are thinned before they are read, and binned as they are read. A single row is cheap, so it keeps all
    its views and columns for the corrections, and is thinned and binned at the very end.
    """

    reader: RowReader
    options: ScanOptions
    row: int
    """The file's row on which this was decided."""
    facts: ReadingFacts
    views: Array
    """The file's views that are read, by angle."""
    kept: Array
    """Which of them the result has."""
    bad_views: Mapping[int, str]
    air: Air
    zingers: Zingers
    rotation: Rotation
    axis: Axis
    tilt_origin: Literal["typed", "found", "unknown"]
    geometry: ScanGeometry
    """Its plane is the one that the reconstruction sees."""
    vertical_shifts: F64 | None = None
    sideways_shifts: F64 | None = None
    """How far each of `views` is moved, in the rows and the columns that are read."""
    stripes_removed: bool = False
    stripes: float = 0.0
    """The spread of the stripes that are left, over that of the noise."""
    hardening: Hardening = field(default_factory=Hardening)
    hardening_gain: float = 1.0
    """The factor by which that correction raises the sum of the deciding row, and so the image's mean."""
    findings: tuple[Finding, ...] = ()
    hint: str = ""
    """What the checks saw that is no finding."""

    @property
    def layout(self) -> Layout:
        """That of the file."""
        return self.reader.layout

    @property
    def read_binning(self) -> int:
        """The binning of the columns as they are read."""
        return self.geometry.plane.binning if needs_whole_views(self.options) else 1

    def bins(self, rows: range) -> Bins:
        """How these rows are read."""
        return Bins(rows, self.geometry.rows_per_slice, self.read_binning)

    def rows_needed(self, rows: range) -> range:
        """What must be read to make these rows. A tilt and vertical shifts reach beyond them."""
        needed = rows_for_upright(self.geometry, self.bins(rows), len(self.reader.columns) // self.read_binning)
        beyond = 0 if self.vertical_shifts is None else math.ceil(np.abs(self.vertical_shifts).max()) + 2
        return range(max(0, needed.start - beyond), min(self.geometry.n_slices, needed.stop + beyond))

    def read(self, rows: range) -> Job[F32]:
        """The finished rows [view, column, row], straight from the file."""
        needed = self.rows_needed(rows)
        block = yield from self.reader.read(self.views, self.bins(needed))
        return self.finish(block, needed, rows)

    def blocks_of(self, rows: range) -> list[range]:
        """The rows in as few blocks as keep the copies that preparing makes within bounds."""
        row_values = self.views.size * len(self.reader.columns) // self.read_binning
        step = max(_LEAST_BLOCK_ROWS, _BLOCK_VALUES // row_values)
        return [rows[first : first + step] for first in range(0, len(rows), step)]

    def read_in_blocks(self, rows: range) -> Job[F32]:
        """Like `read`, for rows that may take much of the memory."""
        shape = (*self.geometry.plane.shape, len(rows))
        require_memory(4 * math.prod(shape), "Reading the rows", "Use larger pixels or fewer views (--views).")
        data = np.empty(shape, np.float32)
        for block in self.blocks_of(rows):
            data[..., block.start - rows.start : block.stop - rows.start] = yield from self.read(block)
        return data

    def finish(self, block: F32, block_rows: range, rows: range) -> F32:
        """Line integrals [view, column, row] from what the reader gave for `block_rows`, which is overwritten."""
        dead = np.array([self._is_dead(values) for values in block])
        for index in np.flatnonzero(~dead):
            block[index] = self._line_integrals(block[index], block_rows[index])
        self._fill_dead_rows(block, block_rows, dead)
        if self.vertical_shifts is not None:
            shift_vertically(block, self.vertical_shifts)
        for sinogram in block:
            sinogram[:] = self.aligned_and_linear(sinogram)
        upright = make_upright(block.swapaxes(1, 2), block_rows, self.geometry, self.bins(rows))
        return self.thinned_and_binned(upright.swapaxes(1, 2))

    def _is_dead(self, values: F32) -> bool:
        unusable = ~np.isfinite(values)
        if self.reader.are_intensities:
            unusable |= values <= 0
        return bool(unusable.mean() > _DEAD_ROW)

    def _fill_dead_rows(self, block: F32, block_rows: range, dead: Mask) -> None:
        for index in np.flatnonzero(dead):
            neighbours = [k for k in np.flatnonzero(~dead) if abs(k - index) <= _NEIGHBOUR_ROWS]
            if not (neighbours and self.options.repair and needs_whole_views(self.options)):
                raise InputError(
                    f"Around row {self.geometry.row_of(block_rows[index]):.0f}, nearly all values are NaN, infinite or "
                    "have no logarithm. Leave it out (--rows), or check whether the values are intensities (--values)."
                )
            block[index] = block[neighbours].mean(axis=0)

    def _line_integrals(self, values: F32, row: int) -> F32:
        """One row, with air at zero, and without bad pixels and stripes."""
        bins = self.bins(range(row, row + 1))
        sinogram = line_integrals(
            values, are_intensities=self.reader.are_intensities, repair=self.options.repair
        ).sinogram
        sinogram = sinogram - self.air.at(self.views, bins.middles[0])
        if self.options.repair:
            sinogram = without_spikes(sinogram, self.zingers.kinds)
        if self.options.stripes:
            # Stripes belong to the detector, so they come off before it is turned upright.
            _, axis = detector_points(self.geometry, bins, np.zeros(1), row_heights(self.geometry, bins))
            n_columns = sinogram.shape[1]
            offset_px = float(np.clip(axis.item() - (n_columns - 1) / 2, -n_columns / 2, n_columns / 2))
            of_row = Geometry(self.layout.angles_deg[self.views], n_columns, offset_px=offset_px)
            sinogram -= stripe_offsets(sinogram, of_row)
        return sinogram

    def aligned_and_linear(self, sinogram: F32) -> F32:
        """One row with its views moved into line, and corrected for beam hardening."""
        if self.sideways_shifts is not None:
            sinogram = shift_sideways(sinogram, self.sideways_shifts)
        return correct_hardening(sinogram, self.hardening.coefficient)

    def thinned_and_binned(self, block: F32) -> F32:
        """[view, column, row] from [row, view, column], as far as reading has not done that already."""
        if self.kept.size != block.shape[1]:
            block = block[:, self.kept]
        block = bin_columns(block, self.geometry.plane.binning // self.read_binning)
        return np.ascontiguousarray(block.transpose(1, 2, 0))

    def as_read(self) -> "Preparation":
        """One that leaves out the thinning and the binning at the very end."""
        plane = replace(self.geometry.plane, binning=self.read_binning)
        return replace(self, geometry=self.geometry.with_plane(plane), kept=np.arange(self.views.size))
