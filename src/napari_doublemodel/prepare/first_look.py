"""What a scan's readings are: its source, one row of all its views, and an overview of some whole views."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.prepare.angles import at_most
from napari_doublemodel.prepare.layout import Layout
from napari_doublemodel.prepare.preparation import Values, needs_whole_views
from napari_doublemodel.prepare.readings.air import (
    Air,
    air_levels,
    clearest_row,
    from_unshaded,
    off_zero,
    row_profile,
    unseen_level,
)
from napari_doublemodel.prepare.readings.binning import Bins
from napari_doublemodel.prepare.readings.border import lit_range
from napari_doublemodel.prepare.readings.pixels import dead_pixels, fill, line_integrals, saturated_share
from napari_doublemodel.prepare.readings.source import Source, raw_source, with_references
from napari_doublemodel.prepare.readings.survey import few_views
from napari_doublemodel.prepare.readings.values import kind_of_values, known_kind
from napari_doublemodel.prepare.readings.zingers import Zingers, without_zingers
from napari_doublemodel.scan.geometry import used_columns
from napari_doublemodel.scan.options import ScanOptions

LEAST_ROWS = 16
"""Fewer show neither how the axis lies nor how it leans."""
# The overview's most views and columns: where it only checks the axis, and where it finds it.
_GLANCE = (24, 96)
_OVERVIEW = (120, 320)


@dataclass(frozen=True, eq=False)
class Overview:
    """Some binned views as line integrals, [view, row, column]."""

    data: F32
    views: Array
    bins: Bins

    def less(self, air: Air) -> "Overview":
        return replace(self, data=self.data - np.stack([air.at(self.views, row) for row in self.bins.middles], 1))


def open_source(layout: Layout, row: int, options: ScanOptions) -> Job[tuple[Source, Values, F32]]:
    """Also the row of every view that is not skipped, as the source gives it."""
    raw = layout.raw
    everything = raw_source(layout)
    one = Bins(range(row, row + 1))
    (readings,) = yield from everything.read(layout.views, one)
    known = known_kind(raw, options)
    columns = used_columns(layout.geometry)
    border = tuple[int, ...]()
    frames = (yield from few_views(layout, range(layout.n_rows))) if needs_whole_views(options) else None
    source = replace(everything, columns=columns)
    if options.columns is None and known != "line-integrals":
        lit = lit_range(readings if raw.flats is None else np.asarray(raw.flats[0])[row : row + 1], counts=bool(known))
        lit = lit if raw.flats is None or len(lit) < len(columns) else lit_range(readings, counts=True)
        border = tuple(column for column in columns if column not in lit)
        source = replace(source, columns=lit if options.repair else columns)
        readings_in_use = readings[:, lit]
    else:
        readings_in_use = readings[:, columns]
    guessed = border and not known
    kind, why = ("intensities", "they have a dark border") if guessed else kind_of_values(readings_in_use, raw, options)
    references = "none"
    saturated = 0.0
    if kind == "intensities":
        source, references = with_references(source, readings_in_use, options)
        saturated = saturated_share(readings_in_use)
    if frames is not None and options.repair:
        source = replace(source, dead=dead_pixels(frames))
        if source.counts and layout.n_rows >= LEAST_ROWS:
            rows = lit_range(np.percentile(np.nan_to_num(frames[..., source.columns]), 95, axis=2), counts=True)
            source = replace(source, lit_rows=rows if row in rows else source.lit_rows)
    values = source.transmitted(readings[None], slice(row, row + 1))[0]
    return source, Values(kind, why, references, border, saturated), values


def overview_of(source: Source, views: Array, options: ScanOptions) -> Job[Overview | None]:
    layout = source.layout
    whole = needs_whole_views(options)
    if layout.n_rows == 1:
        return None
    most, side = _OVERVIEW if whole else _GLANCE
    # Reading must stay a small part of the work, but views that are to be aligned are all needed.
    most = max(min(most, int(3e8 // (layout.n_rows * len(source.columns)))), _GLANCE[0] * (1 + whole))
    views, side = (
        (views, _GLANCE[1])
        if whole and options.align and len(views) > most
        else (views[at_most(len(views), most)], side)
    )
    height = math.ceil(layout.n_rows / min(side, 2 * _GLANCE[1]))
    bins = Bins(range(layout.n_rows // height), height, math.ceil(len(source.columns) / side))
    with suppress(*() if whole else (InputError,)):  # damage elsewhere is no reason to refuse one row
        data = (yield from source.read(views, bins, "Looking at the projections")).swapaxes(0, 1)
        if source.counts:
            with np.errstate(all="ignore"):
                data = -np.log(data)
        lines = data.reshape(-1, data.shape[2])
        data = fill(lines, ~np.isfinite(lines)).reshape(data.shape)
        # Whatever is brighter than this is a zinger, or a whole line of them.
        least, low = np.percentile(data, [0.5, 5], axis=(1, 2), keepdims=True)
        least = np.maximum(least, low - 2 * np.median(low - least))
        return Overview(np.maximum(data, least, dtype=np.float32), views, bins)
    return None


def find_air(
    source: Source, views: Array, sinogram: F32, row: int, overview: Overview | None, options: ScanOptions
) -> Job[Air]:
    """`sinogram` is `row` of these `views`, after the logarithm."""
    layout = source.layout
    levelled = not source.counts or source.beam is not None
    sinogram = without_zingers(sinogram, bright := Zingers(("bright",)))
    levels = air_levels(sinogram)
    band = sinogram
    level_row = float(row)
    wanted = levels is not None and (options.air or not levelled or off_zero(levels, sinogram))
    if overview is not None and layout.n_rows >= LEAST_ROWS and (levels is None or (wanted and options.mode == "3d")):
        # Other rows may show air where this one has none, and many clear pixels show a flicker best.
        middle = overview.bins.middles[clearest_row(overview.data)]
        height = LEAST_ROWS // 2
        bins = Bins(range(first := min(int(middle // height), layout.n_rows // height - 1), first + 1), height)
        with suppress(InputError):
            (values,) = yield from source.read(views, bins, "Reading the air")
            other = without_zingers(line_integrals(values, counts=source.counts, repair=True)[0], bright)
            if (found := air_levels(other)) is not None:
                levels = from_unshaded(other, found)
                band = other
                level_row = bins.middles[0]

    def everywhere(each: Array | float) -> Array:
        order = np.argsort(views)
        every = np.arange(layout.geometry.shape[0])
        return np.asarray(np.interp(every, views[order], np.broadcast_to(each, views.shape)[order]))

    if levels is None or (options.air is False and not levelled):
        if levelled:
            return Air(everywhere(0), "unseen" if options.air else "nothing")
        if options.air is False:
            return Air(
                everywhere(float(np.percentile(sinogram if overview is None else overview.data, 1))), "brightest"
            )
        return Air(everywhere(unseen_level(sinogram)), "guess")
    # The edges are the band's, and the shadow to weigh them against is the row's.
    off = off_zero(levels, band, sinogram) if levelled and not options.air else 0.0
    if levelled and not options.air and (not off or options.air is False):
        return Air(everywhere(0), "nothing", levels, off)
    air = Air(everywhere(levels), "edges", levels, off)
    if overview is None:
        return air
    profile = row_profile(overview.data - air.levels[overview.views, None, None], smooth=options.mode == "3d")
    rows = overview.bins.middles
    return replace(air, rows=rows, profile=profile - (options.mode != "3d") * np.interp(level_row, rows, profile))
