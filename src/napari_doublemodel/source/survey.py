"""Which rows contain the object, judging by a few whole views."""

import hashlib
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.preprocess.noise import noise_sigma
from napari_doublemodel.scan.angles import spread_views
from napari_doublemodel.scan.geometry import used_columns
from napari_doublemodel.source.layout import Layout

_VIEWS = 5
# A row shows something if its contrast is this many times its noise.
_OVER_NOISE = 2.5
# It holds the object if it also has this share of a well-filled row's contrast.
_LEAST_CONTRAST = 0.1


@dataclass(frozen=True, eq=False)
class Survey:
    """Where the object is along the axis."""

    object_rows: tuple[int, ...]
    best_row: int
    """A well-filled row near the central plane, on which to settle the axis and the kind of values."""
    digest: str
    """It tells this scan from another of the same shape."""


def read_few_views(layout: Layout, rows: range) -> Job[F32]:
    """Some evenly spaced views as the file has them, [view, row, column]."""
    views = []
    unskipped = np.setdiff1d(np.arange(layout.angles_deg.size), layout.skipped)
    for wanted in spread_views(layout.angles_deg.size, _VIEWS):
        view = unskipped[np.argmin(np.abs(unskipped - wanted))]
        yield Progress("Looking for the object")
        views.append(layout.read(slice(view, view + 1), slice(rows.start, rows.stop)))
    return np.concatenate(views)


def _flat_fielded(views: F32, layout: Layout, rows: range) -> F32:
    flats = layout.raw.flats
    darks = layout.raw.darks
    if flats is None:
        return views
    dark = 0 if darks is None else darks[:, rows.start : rows.stop, :]
    with np.errstate(all="ignore"):
        return np.asarray((views - dark) / (flats[:, rows.start : rows.stop, :] - dark))


def _contrast_and_noise(row: F32) -> tuple[float, float]:
    """Of one row of a few views, after smoothing."""
    finite = np.isfinite(row)
    if finite.mean() <= 0.5:
        return 0.0, 0.0
    row = np.where(finite, row, np.median(row[finite]))
    width = max(2, row.shape[1] // 32)
    smooth = uniform_filter1d(median_filter(row, (1, 3), mode="mirror"), width, axis=1)
    # Among thin wires most of a row is edges, so the noise is taken from its calmest parts too.
    calm_noise = np.percentile(np.abs(np.diff(row, axis=1)), 25) * 3
    return float(np.median(smooth.std(axis=1))), min(noise_sigma(row), calm_noise) / np.sqrt(width)


def survey_rows(few_views: F32, layout: Layout, rows: range) -> Job[Survey]:
    """From what `read_few_views` gave for these rows. The layout's references must be means already."""
    views = _flat_fielded(few_views, layout, rows)[..., used_columns(layout.geometry.plane)]
    contrast = np.zeros(len(rows))
    noise = np.zeros(len(rows))
    for index in range(len(rows)):
        contrast[index], noise[index] = _contrast_and_noise(views[:, index])
        if index % 64 == 0:
            yield Progress("Looking for the object", index / len(rows))

    shows_something = contrast > _OVER_NOISE * noise
    if not shows_something.any():
        raise InputError(f"Rows {rows.start}:{rows.stop} show only air or noise. Choose other rows (--rows).")
    well_filled = np.percentile(contrast[shows_something], 90)
    occupied = np.flatnonzero(shows_something & (contrast > _LEAST_CONTRAST * well_filled))
    better_half = occupied[contrast[occupied] >= np.median(contrast[occupied])] + rows.start
    best_row = better_half[np.argmin(np.abs(better_half - layout.geometry.central_row))]
    return Survey(
        tuple((occupied + rows.start).tolist()), int(best_row), hashlib.sha256(few_views.tobytes()).hexdigest()
    )


def scan_id(layout: Layout) -> str:
    """A checksum of one view, which tells this scan from any other. It is empty where that view cannot be read."""
    view = layout.angles_deg.size // 3
    try:
        values = layout.read(slice(view, view + 1), slice(None))
    except InputError:
        return ""
    return hashlib.sha256(repr(layout.raw.data.shape).encode() + values.tobytes()).hexdigest()[:32]
