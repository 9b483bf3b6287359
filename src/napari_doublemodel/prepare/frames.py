"""Projections as binned line integrals, one view at a time, so that no scan is ever in memory whole."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from napari_doublemodel.base.arrays import F32, Mask
from napari_doublemodel.prepare.centre import bin_columns
from napari_doublemodel.prepare.layout import Layout
from napari_doublemodel.prepare.normalise import Reference
from napari_doublemodel.prepare.repair import fill, with_starved_counted

# A gap of more rows than twice this is not made up.
_REACH_ROWS = 2


@dataclass(frozen=True)
class Bins:
    """Some rows of a binned view. Rows are binned by area, so their height need not be whole."""

    rows: range
    height: float
    width: int

    def file_rows(self, n_rows: int) -> slice:
        first, last = self.rows.start * self.height, self.rows.stop * self.height
        return slice(math.floor(first + 1e-6), min(n_rows, math.ceil(last - 1e-6)))

    def apply(self, values: F32, first_row: int) -> F32:
        if self.height != 1:
            edges = np.arange(self.rows.start, self.rows.stop + 1) * self.height - first_row
            rows = np.floor(edges[:-1, None] + 1e-6) + np.arange(math.ceil(self.height) + 1)
            shares = np.minimum(edges[1:, None], rows + 1) - np.maximum(edges[:-1, None], rows)
            used = (shares > 1e-5) & (rows < len(values))
            shares = (shares / (shares * used).sum(axis=1, keepdims=True)).astype(np.float32)
            where = np.nonzero(used)[0], rows[used].astype(int)
            values = sparse.csr_array((shares[used], where), (len(self.rows), len(values))) @ values
        return bin_columns(values, self.width) if self.width > 1 else values


@dataclass(frozen=True, eq=False)
class Frames:
    layout: Layout
    reference: Reference | None
    """None where the values are line integrals already."""
    dead: Mask | None
    repair: bool

    def read(self, view: int, parts: Sequence[Bins]) -> tuple[list[F32], int]:
        """Each part as [row, column], NaN where it is beyond repair, and the number of repaired pixels."""
        layout, views = self.layout, slice(view, view + 1)
        whole = layout.read(views, slice(None))[0] if layout.raw.whole_views else None
        binned, repaired = [], 0
        for bins in parts:
            rows = bins.file_rows(layout.n_rows)
            values, count = self._mended(layout.read(views, rows)[0] if whole is None else whole[rows], rows)
            # Averaging before the logarithm keeps low counts from being biased.
            values = bins.apply(values, rows.start)
            with np.errstate(all="ignore"):
                binned.append(values if self.reference is None else -np.log(values))
            repaired += count
        return binned, repaired

    def _mended(self, values: F32, rows: slice) -> tuple[F32, int]:
        if self.reference is not None:
            values, _ = with_starved_counted(self.reference.transmission(values, rows))
        bad = ~np.isfinite(values)
        if self.reference is not None:
            bad |= values <= 0
        if self.dead is not None:
            bad |= self.dead[rows]
        if not self.repair or not bad.any():
            return values, 0
        if bad.mean() > 0.9:
            return np.full_like(values, np.nan), 0
        values, whole = fill(values, bad), np.flatnonzero(~bad.all(axis=1))
        for row in np.flatnonzero(bad.all(axis=1)):
            if np.abs(whole - row).min() > _REACH_ROWS:
                values[row] = np.nan
        return values, int(bad.sum())
