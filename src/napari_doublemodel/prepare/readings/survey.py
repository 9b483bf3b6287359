"""A look at a few whole views, to learn which rows contain the object."""

import hashlib
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.prepare.evidence.noise import noise_sigma
from napari_doublemodel.prepare.layout import Layout
from napari_doublemodel.scan.geometry import used_columns

_VIEWS = 5


@dataclass(frozen=True, eq=False)
class Survey:
    occupied: tuple[int, ...]
    reference: int
    """A well-filled row near the middle, on which to settle the axis and the kind of values."""
    digest: str
    """Tells this scan from another of the same shape."""


def few_views(layout: Layout, rows: range) -> Job[F32]:
    """As the file has them, [view, row, column]."""
    views = []
    for view in np.unique(np.arange(_VIEWS) * layout.geometry.shape[0] // _VIEWS):
        yield Progress("Looking for the object")
        views.append(layout.read(slice(view, view + 1), slice(rows.start, rows.stop)))
    return np.concatenate(views)


def survey(layout: Layout, rows: range) -> Job[Survey]:
    span = slice(rows.start, rows.stop)
    values = yield from few_views(layout, rows)
    digest = hashlib.sha256(values.tobytes()).hexdigest()
    flats = layout.raw.flats
    darks = layout.raw.darks
    if flats is not None and flats.shape[1:] == (layout.n_rows, values.shape[2]):
        dark = 0 if darks is None or darks.shape != flats.shape else darks[:, span, :]
        with np.errstate(all="ignore"):
            values = (values - dark) / (flats[:, span, :] - dark)
    values = values[..., used_columns(layout.geometry)]
    width = max(2, values.shape[2] // 32)
    contrast, noise = np.zeros((2, len(rows)))
    for index in range(len(rows)):
        row = values[:, index]
        finite = np.isfinite(values[:, index])
        if finite.mean() > 0.5:
            row = np.where(finite, row, np.median(row[finite]))
            smooth = uniform_filter1d(median_filter(row, (1, 3), mode="mirror"), width, axis=1)
            # Among thin wires most of a row is edges, so the noise is taken from its calmest parts too.
            calm = np.percentile(np.abs(np.diff(row, axis=1)), 25) * 3
            contrast[index] = np.median(smooth.std(axis=1))
            noise[index] = min(noise_sigma(row), calm) / np.sqrt(width)
        if index % 64 == 0:
            yield Progress("Looking for the object", index / len(rows))
    clear = contrast > 2.5 * noise
    if not clear.any():
        raise InputError(f"Rows {rows.start}:{rows.stop} show only air or noise. Choose other rows (--rows).")
    occupied = np.flatnonzero(clear & (contrast > 0.1 * np.percentile(contrast[clear], 90)))
    strong = occupied[contrast[occupied] >= np.median(contrast[occupied])] + rows.start
    reference = strong[np.argmin(np.abs(strong - layout.central_row))]
    return Survey(tuple((occupied + rows.start).tolist()), int(reference), digest)
