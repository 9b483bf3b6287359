"""The first step: what the detector's readings are, and how they become line integrals in which air reads zero."""

from dataclasses import dataclass, replace

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Array, Mask
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.preprocess.air import (
    Air,
    air_error,
    clearest_row,
    guess_air_level,
    levels_from_all_air,
    row_profile,
)
from napari_doublemodel.preprocess.binning import Bins
from napari_doublemodel.preprocess.border import lit_range
from napari_doublemodel.preprocess.edges import air_levels
from napari_doublemodel.preprocess.pixels import LineIntegrals, dead_pixels, line_integrals, saturated_share
from napari_doublemodel.preprocess.values import INTENSITIES, LINE_INTEGRALS, ValueKind, guess_kind, has_negative_shadow
from napari_doublemodel.preprocess.zingers import without_spikes
from napari_doublemodel.scan.geometry import used_columns
from napari_doublemodel.scan.options import ScanOptions, needs_whole_views
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.source.layout import Layout
from napari_doublemodel.source.overview import LEAST_ROWS, Overview
from napari_doublemodel.source.reader import RowReader
from napari_doublemodel.source.references import References, with_references
from napari_doublemodel.source.sample import Sample

# The air level is taken from this many rows together, where one row is not enough.
_AIR_ROWS = 8


@dataclass(frozen=True, eq=False)
class Readings:
    """How a scan is read, and the part of it that decides about the rest."""

    reader: RowReader
    row: int
    values: F32
    """That row of the layout's views as the reader gives it, [view, column]."""
    overview: Overview | None
    kind: ValueKind
    references: References
    border: tuple[int, ...]
    """The columns that are dark in every view."""
    saturated_share: float


def _known_kind(raw: RawScan, options: ScanOptions) -> str | None:
    return options.values or raw.values or (INTENSITIES if raw.flats is not None else None)


def _lit_columns(layout: Layout, row: int, values: F32, options: ScanOptions) -> range:
    """The columns that were asked for, or else all but a dark border."""
    known = _known_kind(layout.raw, options)
    if options.columns is not None or known == LINE_INTEGRALS:
        return used_columns(layout.geometry.plane)
    if layout.raw.flats is None:
        return lit_range(values, are_intensities=known is not None)
    in_the_flat = lit_range(np.asarray(layout.raw.flats[0])[row : row + 1], are_intensities=True)
    return in_the_flat if len(in_the_flat) < values.shape[1] else lit_range(values, are_intensities=True)


def _with_dead_pixels(reader: RowReader, few_views: F32, row: int) -> RowReader:
    """For whole views: the reader with their dead pixels, and without a dark border above and below."""
    reader = replace(reader, dead=dead_pixels(few_views))
    if reader.are_intensities and reader.layout.n_rows >= LEAST_ROWS:
        brightness = np.percentile(np.nan_to_num(few_views[..., reader.columns]), 95, axis=2)
        lit_rows = lit_range(brightness, are_intensities=True)
        if row in lit_rows:
            return replace(reader, lit_rows=lit_rows)
    return reader


def take_readings(sample: Sample, layout: Layout, row: int, options: ScanOptions) -> Job[Readings]:
    """Read one row and an overview, and settle what their values are."""
    reader = RowReader.plain(layout)
    values = yield from sample.row(reader, layout.views, Bins(range(row, row + 1)))

    asked = used_columns(layout.geometry.plane)
    lit = _lit_columns(layout, row, values, options)
    border = tuple(column for column in asked if column not in lit)
    reader = replace(reader, columns=lit if options.repair else asked)
    lit_values = values[:, lit]

    if known := _known_kind(layout.raw, options):
        kind = ValueKind(known)
    elif border:
        kind = ValueKind(INTENSITIES, "they have a dark border")
    else:
        kind = guess_kind(lit_values, layout.raw.likely_values)

    references: References = "none"
    saturated = 0.0
    if kind.kind == INTENSITIES:
        reader = replace(reader, are_intensities=True)
        saturated = saturated_share(lit_values)
        if options.flat_field:
            reader, references = with_references(reader, row, lit_values, lit)
    elif has_negative_shadow(lit_values):
        reader = replace(reader, negated=True)
    whole = needs_whole_views(options)
    if whole and options.repair:
        reader = _with_dead_pixels(reader, (yield from sample.few_views(layout)), row)

    values = reader.flat_field(values[None], slice(row, row + 1))[0]
    overview = yield from sample.overview(reader, layout.views, full=whole, every_view=options.align)
    return Readings(reader, row, values, overview, kind, references, border, saturated)


@dataclass(frozen=True, eq=False)
class _AirRow:
    """A sinogram without zingers, its row in the file, and what air reads in each view, if any shows."""

    sinogram: F32
    row: float
    levels: F64 | None


def _clearest_rows(sample: Sample, reader: RowReader, views: Array, overview: Overview) -> Job[_AirRow | None]:
    """Other rows may show air where one has none, and many clear pixels show a flicker best."""
    middle = overview.bins.middles[clearest_row(overview.data)]
    index = min(int(middle // _AIR_ROWS), reader.layout.n_rows // _AIR_ROWS - 1)
    bins = Bins(range(index, index + 1), _AIR_ROWS)
    try:
        values = yield from sample.row(reader, views, bins, "Reading the air")
        binned = line_integrals(values, are_intensities=reader.are_intensities, repair=True).sinogram
        binned = without_spikes(binned, ["bright"])
    except InputError:
        return None
    levels = air_levels(binned)
    return None if levels is None else _AirRow(binned, bins.middles[0], levels_from_all_air(binned, levels))


def _for_every_view(levels: Array | float, views: Array, layout: Layout) -> F64:
    """The levels of some views, interpolated to all of the file's."""
    order = np.argsort(views)
    every = np.arange(layout.angles_deg.size)
    return np.asarray(np.interp(every, views[order], np.broadcast_to(levels, views.shape)[order]))


def _with_row_profile(air: Air, overview: Overview, air_row: float, in_3d: bool) -> Air:
    profile = row_profile(overview.data - air.levels[overview.views, None, None], smooth=in_3d)
    rows = overview.bins.middles
    if not in_3d:
        profile = profile - np.interp(air_row, rows, profile)  # that row's own edges are exact
    return replace(air, rows=rows, profile=profile)


def _find_air(sample: Sample, readings: Readings, views: Array, sinogram: F32, options: ScanOptions) -> Job[Air]:
    """`sinogram` is the deciding row of these `views`, after the logarithm."""
    reader = readings.reader
    layout = reader.layout
    overview = readings.overview
    in_3d = options.mode == "3d"
    should_read_zero = not reader.are_intensities or reader.open_beam is not None
    sinogram = without_spikes(sinogram, ["bright"])
    own = best = _AirRow(sinogram, readings.row, air_levels(sinogram))

    def needs_another_row() -> bool:
        if own.levels is None:
            return True
        return in_3d and bool(options.air or not should_read_zero or air_error(own.levels, sinogram))

    if overview is not None and layout.n_rows >= LEAST_ROWS and needs_another_row():
        best = (yield from _clearest_rows(sample, reader, views, overview)) or own

    zeros = np.zeros(layout.angles_deg.size)
    if not should_read_zero and options.air is False:
        return Air(zeros + float(np.percentile(sinogram if overview is None else overview.data, 1)), "brightest")
    if best.levels is None:
        if should_read_zero:
            return Air(zeros, "unseen" if options.air else "nothing")
        return Air(zeros + guess_air_level(sinogram), "guess")

    error = 0.0
    if should_read_zero and not options.air:
        error = air_error(best.levels, best.sinogram, shadow=sinogram)
        if not error or options.air is False:
            return Air(zeros, "nothing", best.levels, error)
    air = Air(_for_every_view(best.levels, views, layout), "edges", best.levels, error)
    return air if overview is None else _with_row_profile(air, overview, best.row, in_3d)


def levelled_row(
    sample: Sample, readings: Readings, which: Mask, options: ScanOptions
) -> Job[tuple[LineIntegrals, Air]]:
    """The deciding row as line integrals in which air reads zero. `which` chooses among the layout's views."""
    views = readings.reader.layout.views[which]
    row = line_integrals(readings.values[which], are_intensities=readings.reader.are_intensities, repair=options.repair)
    air = yield from _find_air(sample, readings, views, row.sinogram, options)
    return row._replace(sinogram=row.sinogram - air.at(views, readings.row)), air
