"""A rotation axis that leans in the detector's plane: finding the lean, and turning the views upright."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from napari_doublemodel.prepare.axis import unbinned
from napari_doublemodel.base.arrays import F32, F64, Array
from napari_doublemodel.prepare.centre import Axis, find_axis
from napari_doublemodel.prepare.frames import Bins
from napari_doublemodel.prepare.normalise import is_truncated
from napari_doublemodel.scan.geometry import Geometry

MOST_TILT_DEG = 15.0
_BANDS, _LEAST_BANDS = 10, 4
_ROUNDS = 5
# A lean that moves the axis by less than this many columns over the object is not worth resampling for.
_NEGLIGIBLE_PX = 0.25


@dataclass(frozen=True)
class Lean:
    """The axis on the detector, in the file's pixels."""

    column: float
    central_row: float
    """The row at which the axis is in `column`, and about which the views are turned."""
    tilt_deg: float
    """Positive where the axis's column grows with the row."""
    aspect: float
    """A pixel's height over its width."""

    def _sources(self, bins: Bins, columns: Array) -> tuple[F64, F64]:
        """Where each upright pixel lies in the binned view."""
        cos, sin = math.cos(math.radians(self.tilt_deg)), math.sin(math.radians(self.tilt_deg))
        across = (columns + 0.5) * bins.width - 0.5 - self.column
        down = ((np.array(bins.rows)[:, None] + 0.5) * bins.height - 0.5 - self.central_row) * self.aspect
        row = ((down * cos - across * sin) / self.aspect + self.central_row + 0.5) / bins.height - 0.5
        return row, (across * cos + down * sin + self.column + 0.5) / bins.width - 0.5

    def rows_needed(self, bins: Bins, n_rows: int, n_columns: int) -> range:
        """The binned rows, of `n_rows`, that `upright` reads."""
        if not self.tilt_deg:
            return bins.rows
        row = np.clip(self._sources(bins, np.array([0, n_columns - 1]))[0], 0, n_rows - 1)
        return range(max(0, math.floor(row.min()) - 1), min(n_rows, math.floor(row.max()) + 3))

    def upright(self, block: F32, held: range, bins: Bins) -> F32:
        """The rows of `bins` from a block of the rows `held`; both are [row, column, view]."""
        if not self.tilt_deg:
            return block[bins.rows.start - held.start : bins.rows.stop - held.start]
        height, width, views = block.shape
        row, column = self._sources(bins, np.arange(width))
        (rows, down), (columns, across) = _taps(row.ravel() - held.start, height), _taps(column.ravel(), width)
        weights, cells = down[:, :, None] * across[:, None], rows[:, :, None] * width + columns[:, None]
        matrix = sparse.csr_array(
            (weights.ravel(), cells.ravel(), np.arange(row.size + 1) * 16), (row.size, height * width)
        )
        return np.asarray(matrix @ block.reshape(-1, views)).reshape(-1, width, views)


def _taps(at: F64, count: int) -> tuple[Array, F32]:
    """Keys's cubic, which needs no prefilter, so a slab does not depend on rows far from it."""
    at = np.clip(at, 0, count - 1)
    cells = np.floor(at)[:, None] + np.arange(-1, 3)
    far = np.abs(cells - at[:, None])
    weights = np.where(far < 1, (1.5 * far - 2.5) * far**2 + 1, ((2.5 - 0.5 * far) * far - 4) * far + 2)
    return np.clip(cells, 0, count - 1).astype(np.int32), weights.astype(np.float32)


def _line(x: F64, y: F64) -> tuple[float, float]:
    """Theil and Sen's slope, which a few wild points do not move, and its standard error."""
    first, second = np.triu_indices(x.size, 1)
    slope = float(np.median((y[second] - y[first]) / (x[second] - x[first])))
    scatter = 1.5 * np.median(np.abs(y - slope * x - np.median(y - slope * x)))
    return slope, float(scatter / (x.std() * math.sqrt(x.size - 2)))


def band_axis(sinogram: F32, geometry: Geometry) -> Axis:
    """The axis of a sinogram that `geometry` bins, in the file's pixels."""
    axis, width = find_axis(sinogram, unbinned(geometry), is_truncated(sinogram)), geometry.binning
    return replace(axis, offset_px=round(axis.offset_px * width - geometry.n_bins % width / 2, 2))


def find_lean(
    block: F32, bins: Bins, occupied: Array, geometry: Geometry, lean: Lean, *, with_tilt: bool
) -> Lean | None:
    """Fit a line to the axes of bands of `occupied` rows, or only its column; None if too few bands show an axis.

    `block` is [row, column, view]. Opposite rays share a row only once the views are upright, so this repeats.
    """
    bands = np.array_split(occupied, min(_BANDS, occupied.size))
    middle, sure = (geometry.n_bins - 1) / 2, False
    for _ in range(_ROUNDS):
        upright = lean.upright(block, bins.rows, bins)
        axes = [band_axis(upright[band].mean(axis=0).T, geometry) for band in bands]
        found = np.array([(band.mean(), axis.offset_px) for band, axis in zip(bands, axes, strict=True) if not axis.doubt])
        if len(found) < _LEAST_BANDS:
            return None
        down = ((found[:, 0] + 0.5) * bins.height - 0.5 - lean.central_row) * lean.aspect
        slope, error = _line(down, found[:, 1]) if with_tilt else (0.0, 0.0)
        least = _NEGLIGIBLE_PX * bins.width / np.ptp(down)
        sure = sure or abs(slope) > max(3 * error, least)
        column = middle + float(np.median(found[:, 1] - slope * sure * down))
        tilt_deg = float(np.clip(lean.tilt_deg + sure * math.degrees(math.atan(slope)), -MOST_TILT_DEG, MOST_TILT_DEG))
        lean = replace(lean, column=round(column, 2), tilt_deg=round(tilt_deg, 2) if with_tilt else lean.tilt_deg)
        if not sure or abs(slope) < least / 3:
            break
    return lean
