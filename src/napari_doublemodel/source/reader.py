"""Reading any rows of any views, corrected with the flats and darks and binned."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from napari_doublemodel.base.arrays import F32, Array, Mask
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.preprocess.binning import Bins
from napari_doublemodel.preprocess.pixels import fill_pixels, isolated_zeros
from napari_doublemodel.source.layout import Layout

_PIXELS_PER_READ = 2**22
# Views that come from disk are read this many at a time at most, so that the job can report and be stopped.
_VIEWS_PER_READ = 16


@dataclass(frozen=True, eq=False)
class RowReader:
    """It gives transmissions where the scan holds intensities, and otherwise the file's own values."""

    layout: Layout
    columns: range
    lit_rows: range
    """Rows beyond these are a dark border, and repeat the nearest."""
    are_intensities: bool = False
    negated: bool = False
    """Line integrals that are negative within the object have their sign changed."""
    dark: F32 | None = None
    """[row, column]: what each pixel reads with no beam."""
    open_beam: F32 | None = None
    """How much more it reads with nothing in the beam."""
    dead: Mask | None = None
    """Pixels that are filled in before binning, which would hide them. None where pixels are not repaired."""

    @classmethod
    def plain(cls, layout: Layout) -> "RowReader":
        """One that changes nothing."""
        n_rows, n_columns = layout.frame_shape
        return cls(layout, range(n_columns), range(n_rows))

    def _batches(self, views: Array, n_rows: int) -> Iterator[Array]:
        """Indices into `views`, in groups that are consecutive in the file and small enough to read at once."""
        raw = self.layout.raw
        all_rows, n_columns = self.layout.frame_shape
        pixels_per_view = (all_rows if raw.whole_views else n_rows) * n_columns
        most = len(views) if isinstance(raw.data, np.ndarray) else _VIEWS_PER_READ
        size = max(1, min(most, _PIXELS_PER_READ // pixels_per_view))
        order = np.argsort(views)
        for run in np.split(order, np.flatnonzero(np.diff(views[order]) != 1) + 1):
            for first in range(0, run.size, size):
                yield run[first : first + size]

    def read(self, views: Array, bins: Bins, doing: str = "Reading the views") -> Job[F32]:
        """[row, view, column]. Binning comes before the logarithm, which keeps low counts from being biased."""
        wanted = bins.file_rows(self.layout.n_rows)
        rows = np.clip(wanted, self.lit_rows[0], self.lit_rows[-1])
        span = slice(rows[0], rows[-1] + 1)
        is_binned = (bins.height, bins.width) != (1, 1)
        block = np.empty((len(bins.rows), len(views), len(self.columns) // bins.width), np.float32)
        n_done = 0
        for batch in self._batches(views, len(rows)):
            yield Progress(doing, n_done / len(views))
            values = self.layout.read(slice(views[batch[0]], views[batch[-1]] + 1), span).swapaxes(0, 1)
            values = self.flat_field(values, span)
            if is_binned:
                self._fill_dead(values, span)
            if len(values) != len(rows):
                values = values[rows - rows[0]]
            block[:, batch] = bins.apply(values, wanted.start)
            n_done += batch.size
        return block

    def flat_field(self, values: F32, rows: slice) -> F32:
        """(I - dark) / (flat - dark) for the used columns of [row, view, column], which is overwritten."""
        columns = slice(self.columns.start, self.columns.stop)
        values = values[..., columns]
        if self.dark is not None:
            values -= self.dark[rows, None, columns]
        if self.open_beam is not None:
            values /= self.open_beam[rows, None, columns]
        if self.negated:
            np.negative(values, out=values)
        return values

    def _fill_dead(self, values: F32, rows: slice) -> None:
        if self.dead is None:
            return
        dead = self.dead[rows, self.columns.start : self.columns.stop]
        for view in values.swapaxes(0, 1):
            bad = dead | ~np.isfinite(view)
            if self.are_intensities and (zeros := view <= 0).any():
                bad |= isolated_zeros(view, zeros) | zeros.all(axis=1, keepdims=True)
            if 0 < bad.mean() < 0.5:
                view[:] = fill_pixels(view, bad)
