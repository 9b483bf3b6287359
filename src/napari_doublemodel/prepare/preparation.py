"""All that was decided about a scan, as one value, and how it is applied to any rows. A sinogram is one row."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.prepare.geometry.axis import Axis
from napari_doublemodel.prepare.geometry.detector import Detector
from napari_doublemodel.prepare.geometry.shifts import lift, shifted
from napari_doublemodel.prepare.layout import Layout
from napari_doublemodel.prepare.readings.air import Air
from napari_doublemodel.prepare.readings.binning import Bins, bin_columns
from napari_doublemodel.prepare.readings.pixels import line_integrals
from napari_doublemodel.prepare.readings.source import Source
from napari_doublemodel.prepare.readings.zingers import Zingers, without_zingers
from napari_doublemodel.prepare.remedies.hardening import Hardening, harden
from napari_doublemodel.prepare.remedies.stripes import stripe_offsets
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.stack import Stack


def needs_whole_views(options: ScanOptions) -> bool:
    """Whether a row cannot be prepared without those around it."""
    return options.mode == "3d" or bool(options.tilt_deg or options.slant_deg)


@dataclass(frozen=True)
class Values:
    """What the detector's readings are, and what was wrong with them in the row that decided."""

    kind: str
    why: str
    references: str
    border: tuple[int, ...]
    saturated: float
    repaired: int = 0
    starved: int = 0


@dataclass(frozen=True, eq=False)
class Preparation:
    source: Source
    options: ScanOptions
    row: int
    """The row on which this was decided."""
    values: Values
    views: Array
    """The file's views that are read, by angle."""
    bad_views: Mapping[int, str]
    air: Air
    zingers: Zingers
    reverse: tuple[bool, str]
    """Whether the angles were negated, and on whose word."""
    axis: Axis
    detector: Detector
    tilt_source: str
    geometry: Geometry
    """As the reconstruction sees it."""
    kept: Array
    """Which of `views` it has. Whole views are thinned before they are read, and single rows at the very end."""
    stack: Stack
    rises: F64 | None = None
    shifts: F64 | None = None
    """How far each of `views` is moved, in rows and in columns."""
    stripes_removed: bool = False
    stripes: float = 0.0
    """The spread of the stripes that are left, over that of the noise."""
    hardening: Hardening = field(default_factory=Hardening)
    findings: tuple[Finding, ...] = ()
    hint: str = ""
    """What the checks saw that is no finding."""

    @property
    def layout(self) -> Layout:
        return self.source.layout

    def bins(self, rows: range) -> Bins:
        """Whole views are binned as they are read, and single rows at the very end."""
        return Bins(rows, self.stack.rows_per_slice, self.geometry.binning if needs_whole_views(self.options) else 1)

    def rows_needed(self, rows: range) -> range:
        """What `finish` must be given to make these rows."""
        bins = self.bins(rows)
        count = self.stack.n_slices
        needed = self.detector.rows_needed(bins, count, len(self.source.columns) // bins.width)
        reach = 0 if self.rises is None else math.ceil(np.abs(self.rises).max()) + 2
        return range(max(0, needed.start - reach), min(count, needed.stop + reach))

    def _sinogram(self, values: F32, row: int) -> F32:
        bins = self.bins(range(row, row + 1))
        sinogram = line_integrals(values, counts=self.source.counts, repair=self.options.repair)[0]
        sinogram = sinogram - self.air.at(self.views, bins.middles[0])
        if self.options.repair:
            sinogram = without_zingers(sinogram, self.zingers)
        if self.options.stripes:
            column = float(self.detector.sources(bins, np.zeros(1), self.detector.down(bins))[1].item())
            angles_deg = np.array(self.layout.geometry.angles_deg)[self.views]
            count = sinogram.shape[1]
            offset_px = float(np.clip(column - (count - 1) / 2, -count / 2, count / 2))
            sinogram -= stripe_offsets(sinogram, Geometry(angles_deg, count, offset_px=offset_px))
        return sinogram

    def finish(self, block: F32, held: range, rows: range) -> F32:
        """[view, column, row] from what the source read for the rows `held`, which is overwritten."""
        lost = np.array([np.mean(~np.isfinite(each) | (self.source.counts & (each <= 0))) > 0.9 for each in block])
        for index in np.flatnonzero(~lost):
            block[index] = self._sinogram(block[index], held[index])
        for index in np.flatnonzero(lost):
            # In whole views, a dead row or two is made up from those beside it.
            near = [k for k in np.flatnonzero(~lost) if abs(k - index) <= 2]
            if not (near and self.options.repair and needs_whole_views(self.options)):
                raise InputError(
                    f"Around row {self.stack.row_of(held[index]):.0f}, nearly all values are NaN, infinite or have no "
                    "logarithm. Leave it out (--rows), or check whether the values are intensities (--values)."
                )
            block[index] = block[near].mean(axis=0)
        if self.rises is not None:
            lift(block, self.rises)
        for sinogram in block:
            sinogram[:] = self.corrected(sinogram)
        upright = self.detector.upright(block.swapaxes(1, 2), held, self.bins(rows))
        return self.reduced(upright.swapaxes(1, 2))

    def corrected(self, sinogram: F32) -> F32:
        return harden(sinogram if self.shifts is None else shifted(sinogram, self.shifts), self.hardening.coefficient)

    def reduced(self, block: F32) -> F32:
        """[view, column, row] from [row, view, column], thinned and binned as far as that is still to do."""
        block = block if self.kept.size == block.shape[1] else block[:, self.kept]
        return np.ascontiguousarray(
            bin_columns(block, self.geometry.binning // self.bins(range(0)).width).transpose(1, 2, 0)
        )

    def unreduced(self) -> "Preparation":
        """One that leaves out the thinning and the binning at the very end."""
        geometry = replace(self.geometry, binning=self.bins(range(0)).width)
        return replace(self, geometry=geometry, kept=np.arange(self.views.size))

    def read(self, rows: range) -> Job[F32]:
        """The finished rows, straight from the source."""
        held = self.rows_needed(rows)
        return self.finish((yield from self.source.read(self.views, self.bins(held))), held, rows)
