"""Moving views: sideways, along the axis, and to where an upright detector would have seen them.

A tilted or slanted flat detector sees a homography of the upright one's picture.
"""

import math

import numpy as np
from scipy import fft

from napari_doublemodel.base.arrays import F32, F64, Array
from napari_doublemodel.base.compiled import inlined, kernel
from napari_doublemodel.preprocess.binning import Bins
from napari_doublemodel.scan.geometry import used_columns
from napari_doublemodel.scan.scan_geometry import ScanGeometry


def cubic_taps(positions: F64, count: int) -> tuple[Array, F32]:
    """The four indices and weights, [position, 4], of cubic convolution (a = -1/2) among `count` samples.

    It needs no prefilter, so a slab does not depend on rows far from it.
    """
    positions = np.clip(positions, 0, count - 1)
    indices = np.floor(positions)[:, None] + np.arange(-1, 3)
    d = np.abs(indices - positions[:, None])
    weights = np.where(d < 1, (1.5 * d - 2.5) * d**2 + 1, ((2.5 - 0.5 * d) * d - 4) * d + 2)
    return np.clip(indices, 0, count - 1).astype(np.int32), weights.astype(np.float32)


def shift_sideways(sinogram: F32, shifts: F64) -> F32:
    """Each view moved toward column 0 by its shift, in columns. Done on the spectrum, that does not blur it."""
    pad = int(np.abs(shifts).max()) + 8
    padded = np.pad(sinogram, ((0, 0), (pad, pad)), "edge")
    periodic = np.hstack([padded, padded[:, ::-1]])
    phases = np.exp(2j * np.pi * shifts[:, None] * fft.rfftfreq(periodic.shape[1])).astype(np.complex64)
    return np.ascontiguousarray(fft.irfft(fft.rfft(periodic) * phases)[:, pad : pad + sinogram.shape[1]], np.float32)


def shift_vertically(block: F32, shifts: F64) -> None:
    """Move each view of [row, view, column] toward row 0 by its shift, in rows and in place."""
    for view, shift in zip(block.swapaxes(0, 1), shifts, strict=True):
        rows, weights = cubic_taps(np.arange(len(view)) + shift, len(view))
        view[:] = (view[rows] * weights[..., None]).sum(axis=1)


def axis_pixel(geometry: ScanGeometry) -> float:
    """The axis's place at the central row, in the file's pixels, from the first column that is used."""
    plane = geometry.plane
    return plane.n_bins / 2 + plane.offset_px - used_columns(plane).start - 0.5


def row_heights(geometry: ScanGeometry, bins: Bins) -> F64:
    """[row, 1]: each binned row's distance below the central row, in pixel widths."""
    return np.asarray((bins.middles[:, None] - geometry.central_row) * geometry.pixel_aspect)


def detector_points(
    geometry: ScanGeometry, bins: Bins, across: Array, down: Array, axis_px: float | None = None
) -> tuple[F64, F64]:
    """The row and the column in a binned view that see given points of an upright detector.

    The points lie `across` from the axis and `down` from the central row, in pixel widths. `axis_px` stands in for the
    geometry's `axis_pixel`.
    """
    plane = geometry.plane
    slant_rad = math.radians(geometry.slant_deg)
    inverse_distance = (plane.pitch_mm or 1.0) / (plane.source_detector_mm or math.inf)
    depth = 1 - across * inverse_distance * math.tan(slant_rad)
    across = across / depth / math.cos(slant_rad)
    down = down / depth

    cos = math.cos(math.radians(geometry.tilt_deg))
    sin = math.sin(math.radians(geometry.tilt_deg))
    row = (down * cos - across * sin) / geometry.pixel_aspect + geometry.central_row
    column = across * cos + down * sin + (axis_pixel(geometry) if axis_px is None else axis_px)
    return (row + 0.5) / bins.height - 0.5, (column + 0.5) / bins.width - 0.5


def _points_of_columns(geometry: ScanGeometry, bins: Bins, columns: Array) -> tuple[F64, F64]:
    across = (columns + 0.5) * bins.width - 0.5 - axis_pixel(geometry)
    return detector_points(geometry, bins, across, row_heights(geometry, bins))


def rows_for_upright(geometry: ScanGeometry, bins: Bins, n_columns: int) -> range:
    """The binned rows that `make_upright` reads to make the rows of `bins`."""
    if geometry.is_upright:
        return bins.rows
    corner_rows, _ = _points_of_columns(geometry, bins, np.array([0, n_columns - 1]))
    corner_rows = np.clip(corner_rows, 0, geometry.n_slices - 1)
    return range(max(0, math.floor(corner_rows.min()) - 1), min(geometry.n_slices, math.floor(corner_rows.max()) + 3))


@inlined
def _taps(position: float, count: int, indices: Array, weights: F32) -> None:
    """`cubic_taps` for one position."""
    position = min(max(position, 0.0), count - 1.0)
    for tap in range(4):
        index = int(position) + tap - 1
        d = abs(index - position)
        indices[tap] = min(max(index, 0), count - 1)
        weights[tap] = (1.5 * d - 2.5) * d**2 + 1 if d < 1 else ((2.5 - 0.5 * d) * d - 4) * d + 2


@kernel
def _sample_views(block: F32, at_row: F64, at_column: F64, out: F32) -> None:
    """out[y, view, x] is the view of `block` at the row at_row[y, x] and the column at_column[y, x]."""
    height, n_views, width = block.shape
    rows, columns = np.empty((2, width, 4), np.uint32)
    down, across = np.empty((2, width, 4), np.float32)
    for y in range(len(out)):
        for x in range(width):
            _taps(at_row[y, x], height, rows[x], down[x])
            _taps(at_column[y, x], width, columns[x], across[x])
        for view in range(n_views):
            for x in range(width):
                total = np.float32(0)
                for i in range(4):
                    along_row = np.float32(0)
                    for j in range(4):
                        along_row += across[x, j] * block[rows[x, i], view, columns[x, j]]
                    total += down[x, i] * along_row
                out[y, view, x] = total


def make_upright(block: F32, block_rows: range, geometry: ScanGeometry, bins: Bins) -> F32:
    """The rows of `bins` on an upright detector, from the binned rows `block_rows`. Both are [row, view, column]."""
    if geometry.is_upright:
        return block[bins.rows.start - block_rows.start : bins.rows.stop - block_rows.start]
    row, column = _points_of_columns(geometry, bins, np.arange(block.shape[2]))
    upright = np.empty((len(row), *block.shape[1:]), np.float32)
    _sample_views(np.ascontiguousarray(block, np.float32), row - block_rows.start, column, upright)
    return upright
