"""Resampling views as an upright detector would have seen them. A tilted or slanted one is its homography."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from napari_doublemodel.base.arrays import F32, F64, Array
from napari_doublemodel.prepare.readings.binning import Bins


@dataclass(frozen=True)
class Detector:
    """How the detector lies, in the file's pixels, from the first column that is used."""

    column: float
    central_row: float
    """The row at which the axis is in `column`, and about which the views are turned."""
    tilt_deg: float = 0.0
    """Positive where the axis's column grows with the row."""
    aspect: float = 1.0
    """A pixel's height over its width."""
    slant_deg: float = 0.0
    convergence: float = 0.0
    """A pixel's width over its distance from the source."""

    def down(self, bins: Bins) -> F64:
        """Each binned row's distance from the central row, in pixel widths, as a column."""
        return np.asarray((bins.middles[:, None] - self.central_row) * self.aspect)

    def _sources(self, bins: Bins, columns: Array) -> tuple[F64, F64]:
        return self.sources(bins, (columns + 0.5) * bins.width - 0.5 - self.column, self.down(bins))

    def sources(self, bins: Bins, across: Array, down: Array) -> tuple[F64, F64]:
        """The row and column in the binned view of points so far across and down an upright one."""
        slant = math.radians(self.slant_deg)
        depth = 1 - across * self.convergence * math.tan(slant)
        across = across / depth / math.cos(slant)
        down = down / depth
        cos = math.cos(math.radians(self.tilt_deg))
        sin = math.sin(math.radians(self.tilt_deg))
        row = ((down * cos - across * sin) / self.aspect + self.central_row + 0.5) / bins.height - 0.5
        return row, (across * cos + down * sin + self.column + 0.5) / bins.width - 0.5

    def rows_needed(self, bins: Bins, n_rows: int, n_columns: int) -> range:
        """The binned rows, of `n_rows`, that `upright` reads."""
        if not (self.tilt_deg or self.slant_deg):
            return bins.rows
        row = np.clip(self._sources(bins, np.array([0, n_columns - 1]))[0], 0, n_rows - 1)
        return range(max(0, math.floor(row.min()) - 1), min(n_rows, math.floor(row.max()) + 3))

    def upright(self, block: F32, held: range, bins: Bins) -> F32:
        """The rows of `bins` from a block of the rows `held`; both are [row, column, view]."""
        if not (self.tilt_deg or self.slant_deg):
            return block[bins.rows.start - held.start : bins.rows.stop - held.start]
        height, width, views = block.shape
        row, column = self._sources(bins, np.arange(width))
        (rows, down) = taps(row.ravel() - held.start, height)
        (columns, across) = taps(column.ravel(), width)
        weights = down[:, :, None] * across[:, None]
        cells = rows[:, :, None] * width + columns[:, None]
        matrix = sparse.csr_array(
            (weights.ravel(), cells.ravel(), np.arange(row.size + 1) * 16), (row.size, height * width)
        )
        return np.asarray(matrix @ block.reshape(-1, views)).reshape(-1, width, views)


def taps(at: F64, count: int) -> tuple[Array, F32]:
    """Keys's cubic, which needs no prefilter, so a slab does not depend on rows far from it."""
    at = np.clip(at, 0, count - 1)
    cells = np.floor(at)[:, None] + np.arange(-1, 3)
    far = np.abs(cells - at[:, None])
    weights = np.where(far < 1, (1.5 * far - 2.5) * far**2 + 1, ((2.5 - 0.5 * far) * far - 4) * far + 2)
    return np.clip(cells, 0, count - 1).astype(np.int32), weights.astype(np.float32)
