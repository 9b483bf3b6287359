"""The sample of a scan: the few parts of it that are read to decide how all of it is to be prepared."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.preprocess.binning import Bins
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.source.layout import Layout, lay_out
from napari_doublemodel.source.overview import Overview, choose_overview, read_overview
from napari_doublemodel.source.reader import RowReader
from napari_doublemodel.source.references import mean_frame
from napari_doublemodel.source.survey import Survey, read_few_views, survey_rows

T = TypeVar("T")


def _reader_key(reader: RowReader) -> Hashable:
    """All in which two readers of one scan can differ."""
    uses = (reader.are_intensities, reader.negated, reader.dark is None, reader.open_beam is None, reader.dead is None)
    return reader.layout.axis_order, reader.columns, reader.lit_rows, uses


class Sample:
    """Each part is read when it is first asked for, and then kept.

    One sample serves one scan while it is opened, so the search for its geometry and its preparation share the reading.
    """

    def __init__(self) -> None:
        self._parts: dict[Hashable, Any] = {}

    def _once(self, key: Hashable, job: Callable[[], Job[T]]) -> Job[T]:
        if key not in self._parts:
            self._parts[key] = yield from job()
        part: T = self._parts[key]
        return part

    def lay_out(self, raw: RawScan, options: ScanOptions) -> Job[Layout]:
        """The scan's layout, with its flats and its darks averaged into one frame each."""
        layout = lay_out(raw, options)
        raw = layout.raw
        flats = yield from self._once(("flats", layout.axis_order), lambda: mean_frame(raw.flats, layout.frame_shape))
        darks = yield from self._once(("darks", layout.axis_order), lambda: mean_frame(raw.darks, layout.frame_shape))
        return replace(layout, raw=replace(raw, flats=flats, darks=darks))

    def few_views(self, layout: Layout, rows: range | None = None) -> Job[F32]:
        """Some rows, or all, of a few views as the file has them: [view, row, column]."""
        wanted = rows or range(layout.n_rows)
        return self._once(("few views", layout.axis_order, wanted), lambda: read_few_views(layout, wanted))

    def survey(self, layout: Layout, rows: range | None = None) -> Job[Survey]:
        """Where the object is among some rows, or among all."""
        wanted = rows or range(layout.n_rows)
        views = yield from self.few_views(layout, wanted)
        key = ("survey", layout.axis_order, wanted, layout.geometry.plane.columns, layout.geometry.central_row)
        return (yield from self._once(key, lambda: survey_rows(views, layout, wanted)))

    def row(self, reader: RowReader, views: Array, bins: Bins, doing: str = "Reading the views") -> Job[F32]:
        """The one row of `bins` as [view, column]. It is the caller's own copy."""
        key = ("row", _reader_key(reader), views.tobytes(), bins)
        block = yield from self._once(key, lambda: reader.read(views, bins, doing))
        return np.array(block[0])

    def overview(
        self, reader: RowReader, views: Array, *, full: bool, every_view: bool = False
    ) -> Job[Overview | None]:
        """None for a single sinogram, or where a quick overview cannot be read."""
        if reader.layout.n_rows == 1:
            return None
        chosen, bins = choose_overview(reader, views, full=full, every_view=every_view)
        key = ("overview", _reader_key(reader), chosen.tobytes(), bins)
        try:
            return (yield from self._once(key, lambda: read_overview(reader, chosen, bins)))
        except InputError:
            if full:
                raise
            return None  # damage elsewhere is no reason to refuse one row
