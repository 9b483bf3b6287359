"""Averaging neighbouring detector pixels."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from napari_doublemodel.base.arrays import F32, Array


def bin_columns(values: Array, binning: int) -> F32:
    """The mean of each `binning` neighbours along the last axis. Any that are left over at the end are dropped."""
    if binning == 1:
        return np.asarray(values, np.float32)
    columns = values.shape[-1] // binning
    return np.asarray(values[..., : columns * binning].reshape(*values.shape[:-1], columns, -1).mean(-1), np.float32)


@dataclass(frozen=True)
class Bins:
    """Some rows of a binned view. Each bin is `height` rows and `width` columns of the file.

    Rows are binned by area, so their height need not be whole.
    """

    rows: range
    height: float = 1
    width: int = 1

    @property
    def middles(self) -> Array:
        """The middle of each binned row, in the file's rows."""
        return np.asarray((np.array(self.rows) + 0.5) * self.height - 0.5)

    def file_rows(self, n_rows: int) -> range:
        """The file's rows, of `n_rows`, that these bins cover."""
        first = self.rows.start * self.height
        last = self.rows.stop * self.height
        return range(math.floor(first + 1e-6), min(n_rows, math.ceil(last - 1e-6)))

    def apply(self, values: F32, first_row: int) -> F32:
        """The bins of [row, view, column], whose rows are the file's from `first_row` on."""
        if self.height != 1:
            rows = self._row_weights(first_row, len(values)) @ values.reshape(len(values), -1)
            values = rows.reshape(-1, *values.shape[1:])
        return bin_columns(values, self.width)

    def _row_weights(self, first_row: int, n_rows: int) -> sparse.csr_array:
        """[bin, row]: the share of each bin that each row covers."""
        edges = np.arange(self.rows.start, self.rows.stop + 1) * self.height - first_row
        rows = np.floor(edges[:-1, None] + 1e-6) + np.arange(math.ceil(self.height) + 1)
        overlaps = np.minimum(edges[1:, None], rows + 1) - np.maximum(edges[:-1, None], rows)
        used = (overlaps > 1e-5) & (rows < n_rows)
        shares = (overlaps / overlaps.sum(axis=1, keepdims=True, where=used)).astype(np.float32)
        return sparse.csr_array((shares[used], (np.nonzero(used)[0], rows[used].astype(int))), (len(rows), n_rows))
