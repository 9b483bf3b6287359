"""A look at a few whole views, to learn which rows contain the object."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.prepare.layout import Layout
from napari_doublemodel.prepare.measures import noise_sigma
from napari_doublemodel.scan.raw import RawScan, Sliceable

_VIEWS = 5


@dataclass(frozen=True, eq=False)
class Survey:
    occupied: tuple[int, ...]
    reference: int
    """A well-filled row near the middle, on which to settle the axis and the kind of values."""
    digest: str
    """Tells this scan from another of the same shape."""
    readings: F32
    """The reference row of those views, as the file has it."""


def _mean(frames: Sliceable | None) -> Job[F32 | None]:
    if frames is None:
        return None
    total = np.zeros((1, *frames.shape[1:]))
    for index in range(frames.shape[0]):
        yield Progress("Averaging flats and darks", index / frames.shape[0])
        total += frames[index : index + 1, :, :]
    return (total / frames.shape[0]).astype(np.float32)


def with_mean_references(raw: RawScan) -> Job[RawScan]:
    """The scan with its flats and darks averaged once, rather than by every task."""
    return replace(raw, flats=(yield from _mean(raw.flats)), darks=(yield from _mean(raw.darks)))


def survey(layout: Layout, rows: range) -> Job[Survey]:
    span, views = slice(rows.start, rows.stop), []
    for view in np.unique(np.arange(_VIEWS) * layout.geometry.shape[0] // _VIEWS):
        yield Progress("Looking for the object")
        views.append(layout.read(slice(view, view + 1), span))
    values = readings = np.concatenate(views)
    digest = hashlib.sha256(values.tobytes()).hexdigest()
    flats, darks = layout.raw.flats, layout.raw.darks
    if flats is not None and flats.shape[1:] == (layout.n_rows, values.shape[2]):
        dark = 0 if darks is None or darks.shape != flats.shape else darks[:, span, :]
        with np.errstate(all="ignore"):
            values = (values - dark) / (flats[:, span, :] - dark)
    width = max(2, values.shape[2] // 32)
    contrast, noise = np.zeros((2, len(rows)))
    for index in range(len(rows)):
        row, finite = values[:, index], np.isfinite(values[:, index])
        if finite.mean() > 0.5:
            row = np.where(finite, row, np.median(row[finite]))
            smooth = uniform_filter1d(median_filter(row, (1, 3), mode="mirror"), width, axis=1)
            contrast[index], noise[index] = smooth.std(axis=1).mean(), noise_sigma(row) / np.sqrt(width)
        if index % 64 == 0:
            yield Progress("Looking for the object", index / len(rows))
    clear = contrast > 2.5 * noise
    if not clear.any():
        raise InputError(f"Rows {rows.start}:{rows.stop} show only air or noise. Choose other rows (--rows).")
    occupied = np.flatnonzero(clear & (contrast > 0.1 * np.percentile(contrast[clear], 90)))
    strong = occupied[contrast[occupied] >= np.median(contrast[occupied])] + rows.start
    reference = strong[np.argmin(np.abs(strong - layout.central_row))]
    return Survey(
        tuple((occupied + rows.start).tolist()), int(reference), digest, readings[:, reference - rows.start].copy()
    )
