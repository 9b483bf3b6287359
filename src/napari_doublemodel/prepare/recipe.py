"""Preparing detector rows one by one, each as a sinogram of its own."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.prepare import axis
from napari_doublemodel.prepare.air import covered_sides
from napari_doublemodel.prepare.align import guiding_row
from napari_doublemodel.prepare.centre import bin_columns, find_axis
from napari_doublemodel.prepare.field import with_field
from napari_doublemodel.prepare.jitter import jumps, shifted
from napari_doublemodel.prepare.layout import Layout
from napari_doublemodel.prepare.mending import Mending, settle_mending
from napari_doublemodel.prepare.normalise import Readings, kind_of_values, to_line_integrals
from napari_doublemodel.prepare.outline import Outline, mean_frame
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import Report

_VIEWS_PER_READ = 16


@dataclass(frozen=True, eq=False)
class Recipe:
    """What was settled on one row, so that every other row can be treated alike."""

    layout: Layout
    options: ScanOptions
    kind: str
    corner: F32 | None
    air: Array
    order: Array
    kept: Array
    geometry: Geometry
    mending: Mending

    def reduce(self, sinogram: F32) -> F32:
        """Thinned and binned."""
        return bin_columns(sinogram[self.kept], self.geometry.binning)

    def sinograms(self, rows: slice, block: F32) -> "list[F32 | InputError]":
        """The prepared sinogram, or why there is none, for each of the rows read into `block`."""
        prepared: list[F32 | InputError] = []
        for readings in _readings(self.layout, rows, block[self.order], self.corner):
            try:
                readings = replace(readings, usual_air=self.air)
                values, _ = to_line_integrals(readings, self.kind, self.layout.raw.white_level, self.options, Report())
                prepared.append(self.reduce(self.mending.apply(values)))
            except InputError as error:
                prepared.append(error)
        return prepared


def _readings(layout: Layout, rows: slice, block: F32, air: F32 | None) -> list[Readings]:
    flat, dark = (mean_frame(frames, rows, block.shape[1:]) for frames in (layout.raw.flats, layout.raw.darks))
    return [
        Readings(block[:, k], None if flat is None else flat[k], None if dark is None else dark[k], air)
        for k in range(block.shape[1])
    ]


def _read_row(layout: Layout, row: int) -> Job[tuple[F32, F32 | None]]:
    """The row of every view and, where the format has one, the mean of each view's air corner."""
    n_views, n_bins = layout.geometry.shape
    # HelTomo's 128 pixels on its 2240 columns, and in proportion on a smaller detector.
    corner = slice(0, max(1, min(128, n_bins * 128 // 2240)))
    chunk = n_views if isinstance(layout.raw.data, np.ndarray) else 2 if layout.raw.whole_views else _VIEWS_PER_READ
    parts, air = [], []
    for first in range(0, n_views, chunk):
        yield Progress(f"Reading view {first + 1} of {n_views}", first / n_views)
        views = slice(first, first + chunk)
        parts.append(layout.read(views, slice(row, row + 1)))
        if layout.raw.air_in_corner:
            air.append(layout.read(views, corner, corner).mean(axis=(1, 2)))
    return np.concatenate(parts), np.concatenate(air) if air else None


def settle(outline: Outline, row: int, options: ScanOptions, report: Report) -> Job[tuple[Recipe, F32, Geometry]]:
    """Prepare one row. Returns its sinogram and geometry too, before thinning and binning."""
    layout, order, geometry, raw = outline.layout, outline.order, outline.geometry, outline.layout.raw
    block, corner = yield from _read_row(layout, row)
    corner = None if corner is None else corner[order]
    yield Progress("Preparing the sinogram")
    (readings,) = _readings(layout, slice(row, row + 1), block[order], corner)
    kind = kind_of_values(readings.values, raw, options, report)
    sinogram, air = to_line_integrals(readings, kind, raw.white_level, options, report)
    central = None
    if options.align and not layout.is_level(row):
        rows = slice(layout.nearest_central_row, layout.nearest_central_row + 1)
        block, _ = yield from _read_row(layout, rows.start)
        (readings,) = _readings(layout, rows, block[order], corner)
        with suppress(InputError):  # a bad central row only cannot guide
            central, _ = to_line_integrals(replace(readings, usual_air=air), kind, raw.white_level, options, Report())
    yield Progress("Finding the rotation axis")
    if axis.is_backward(sinogram, geometry, raw, options, report):
        geometry = axis.backward(geometry)
    covered = covered_sides(sinogram)
    if axis.must_be_found(geometry, raw, options, report):
        steady = sinogram
        if options.align and not any(covered):
            steady = shifted(sinogram, jumps(guiding_row(sinogram, central), geometry)[0])
        geometry = replace(geometry, offset_px=axis.tell(find_axis(steady, geometry, any(covered)), geometry, report))
    geometry = with_field(sinogram, geometry, covered, report)
    mending = settle_mending(sinogram, central, geometry, options, raw.support, outline.grid(geometry), report)
    recipe = Recipe(
        layout, options, kind, corner, air, order, outline.kept, outline.conclude(geometry, report), mending
    )
    return recipe, mending.apply(sinogram), geometry
