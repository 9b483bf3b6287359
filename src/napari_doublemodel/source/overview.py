"""An overview: some whole views, binned, as line integrals. It shows what no single row can, such as a tilt."""

import math
from dataclasses import dataclass, replace

import numpy as np

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.preprocess.air import Air
from napari_doublemodel.preprocess.binning import Bins
from napari_doublemodel.preprocess.pixels import fill_pixels
from napari_doublemodel.scan.angles import spread_views
from napari_doublemodel.source.reader import RowReader

LEAST_ROWS = 16
"""Fewer show neither how the axis lies nor how it tilts."""
# The most views and columns of a quick overview, which only checks the axis, and of a full one, which finds it.
_QUICK_VIEWS = 24
_QUICK_COLUMNS = 96
_FULL_VIEWS = 120
_FULL_COLUMNS = 320
_MOST_ROWS = 192
# Reading must stay a small part of the work, so large views are fewer.
_MOST_PIXELS_READ = 3e8


@dataclass(frozen=True, eq=False)
class Overview:
    """Some of the file's `views`, in `bins`."""

    data: F32
    """[view, row, column]."""
    views: Array
    bins: Bins

    def among(self, views: Array) -> "Overview":
        """With only those of its views that are among these."""
        kept = np.isin(self.views, views)
        return replace(self, data=self.data[kept], views=self.views[kept])

    def levelled(self, air: Air) -> "Overview":
        """With the air level subtracted."""
        return replace(self, data=self.data - np.stack([air.at(self.views, row) for row in self.bins.middles], 1))


def choose_overview(reader: RowReader, views: Array, *, full: bool, every_view: bool) -> tuple[Array, Bins]:
    """Which of the views to read, and their bins. Views that are to be aligned need a full overview of `every_view`."""
    n_rows = reader.layout.n_rows
    n_columns = len(reader.columns)
    most_views = _QUICK_VIEWS
    most_columns = _QUICK_COLUMNS
    if full:
        affordable = int(_MOST_PIXELS_READ // (n_rows * n_columns))
        most_views = max(min(_FULL_VIEWS, affordable), 2 * _QUICK_VIEWS)
        if every_view and len(views) > most_views:
            most_views = len(views)
        else:
            most_columns = _FULL_COLUMNS
    height = math.ceil(n_rows / min(most_columns, _MOST_ROWS))
    bins = Bins(range(n_rows // height), height, math.ceil(n_columns / most_columns))
    return views[spread_views(len(views), most_views)], bins


def read_overview(reader: RowReader, views: Array, bins: Bins) -> Job[Overview]:
    """The overview, without bad pixels and the worst zingers."""
    data = (yield from reader.read(views, bins, "Looking at the projections")).swapaxes(0, 1)
    if reader.are_intensities:
        with np.errstate(all="ignore"):
            data = -np.log(data)
    rows = data.reshape(-1, data.shape[2])
    data = fill_pixels(rows, ~np.isfinite(rows)).reshape(data.shape)
    # Whatever is brighter than this is a zinger, or a whole line of them.
    brightest, bright = np.percentile(data, [0.5, 5], axis=(1, 2), keepdims=True)
    least = np.maximum(brightest, bright - 2 * np.median(bright - brightest))
    return Overview(np.maximum(data, least, dtype=np.float32), views, bins)
