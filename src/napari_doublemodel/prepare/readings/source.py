"""Reading any rows of any views as transmissions, so that no scan is ever in memory whole."""

from dataclasses import dataclass, replace

import numpy as np

from napari_doublemodel.base.arrays import F32, Array, Mask
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.prepare.layout import Layout
from napari_doublemodel.prepare.readings.binning import Bins
from napari_doublemodel.prepare.readings.pixels import fill, lone
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import Sliceable

_PIXELS_PER_READ = 2**22


@dataclass(frozen=True, eq=False)
class Source:
    layout: Layout
    columns: range
    lit_rows: range
    """Rows beyond these are a dark border, and repeat the nearest."""
    dark: F32 | None = None
    beam: F32 | None = None
    """What each pixel reads with no beam, and how much more with nothing in the beam."""
    dead: Mask | None = None
    """Filled in before binning, which would hide them. None where pixels are not repaired."""
    counts: bool = False

    def read(self, views: Array, bins: Bins, doing: str = "Reading the views") -> Job[F32]:
        """[row, view, column]. Averaging before the logarithm keeps low counts from being biased."""
        layout = self.layout
        wanted = bins.file_rows(self.layout.n_rows)
        rows = np.clip(wanted, self.lit_rows[0], self.lit_rows[-1])
        span = slice(rows[0], rows[-1] + 1)
        order = np.argsort(views)
        block = np.empty((len(bins.rows), len(views), len(self.columns) // bins.width), np.float32)
        frame = (layout.n_rows if layout.raw.whole_views else len(rows)) * layout.geometry.n_bins
        most = len(views) if isinstance(layout.raw.data, np.ndarray) else 16
        runs = np.split(order, np.flatnonzero(np.diff(views[order]) != 1) + 1)
        step = max(1, min(most, _PIXELS_PER_READ // frame))
        done = 0
        for part in (run[first : first + step] for run in runs for first in range(0, run.size, step)):
            yield Progress(doing, done / len(views))
            values = layout.read(slice(views[part[0]], views[part[-1]] + 1), span).swapaxes(0, 1)
            values = self.transmitted(values, span, binned=(bins.height, bins.width) != (1, 1))
            block[:, part] = bins.apply(values if len(values) == len(rows) else values[rows - rows[0]], wanted.start)
            done += part.size
        return block

    def transmitted(self, values: F32, rows: slice, *, binned: bool = False) -> F32:
        columns = slice(self.columns.start, self.columns.stop)
        values = values[..., columns]
        if self.dark is not None:
            values -= self.dark[rows, None, columns]
        if self.beam is not None:
            values /= self.beam[rows, None, columns]
        if binned and self.dead is not None:
            for view in values.swapaxes(0, 1):
                bad = self.dead[rows, columns] | ~np.isfinite(view)
                if self.counts and (empty := view <= 0).any():
                    bad |= lone(view, empty) | empty.all(axis=1, keepdims=True)
                if 0 < bad.mean() < 0.5:
                    view[:] = fill(view, bad)
        return values


def raw_source(layout: Layout) -> Source:
    """As the file has it."""
    return Source(layout, range(layout.geometry.n_bins), range(layout.n_rows))


def _mean_frame(frames: Sliceable | None, shape: tuple[int, int]) -> Job[F32 | None]:
    if frames is None:
        return None
    if tuple(frames.shape[1:]) != shape:
        raise InputError(
            f"The flats or darks have shape {frames.shape}, which does not match the views. "
            "Check the axis order, or turn the correction off (--no-flat-field)."
        )
    total = np.zeros(shape)
    for index in range(frames.shape[0]):
        yield Progress("Averaging flats and darks", index / frames.shape[0])
        total += frames[index : index + 1, :, :][0]
    return (total / frames.shape[0]).astype(np.float32)


def with_mean_references(layout: Layout) -> Job[Layout]:
    """With its flats and darks averaged once, rather than by every task."""
    raw = layout.raw
    shape = (layout.n_rows, layout.geometry.n_bins)
    flat = yield from _mean_frame(raw.flats, shape)
    dark = yield from _mean_frame(raw.darks, shape)
    flats, darks = (None if each is None else each[None] for each in (flat, dark))
    return replace(layout, raw=replace(raw, flats=flats, darks=darks))


def with_references(source: Source, readings: F32, options: ScanOptions) -> tuple[Source, str]:
    """For intensities, of which `readings` are some. Also returns which references serve."""
    layout = source.layout
    raw = source.layout.raw
    source = replace(source, counts=True)
    if not options.flat_field:
        return source, "none"
    flat, dark = (None if frames is None else np.asarray(frames[0]) for frames in (raw.flats, raw.darks))
    shape = (layout.n_rows, layout.geometry.n_bins)
    used = "none" if dark is None else "darks"
    signed_zero = np.iinfo(np.int16).min
    if dark is None and signed_zero <= np.percentile(np.nan_to_num(readings), 5) < signed_zero / 16:
        dark = np.broadcast_to(np.float32(signed_zero), shape)
        used = "signed"
    if flat is not None:
        beam = flat if dark is None else flat - dark
        if np.mean(beam[:, source.columns] > 0) <= 0.5:
            return source, "dark flats"
        return replace(source, dark=dark, beam=np.where(beam > 0, beam, np.nan)), "flats" if dark is None else "both"
    if raw.white_level:
        return replace(source, beam=np.broadcast_to(np.float32(raw.white_level), shape)), "white level"
    return replace(source, dark=dark), used
