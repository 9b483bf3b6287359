"""Bad pixels, and zeros that are not."""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from napari_doublemodel.base.arrays import F32, Mask
from napari_doublemodel.base.errors import InputError

# A ray is dim below this share of the bright ones.
_DIM = 0.02
_LEAST_SHADOW_PX = 30


def dead_pixels(views: Iterable[F32]) -> Mask:
    """Detector pixels that never change and stand out from their neighbours in the row."""
    others = iter(views)
    first = np.nan_to_num(next(others), posinf=0, neginf=0)
    still, total = np.ones(first.shape, bool), first.astype(np.float64)
    count = 1
    for view in others:
        finite = np.where(np.isfinite(view), view, 0)
        still &= finite == first
        total += finite
        count += 1
    mean = total / count
    if still[mean != 0].size and still[mean != 0].mean() > 0.25:
        return np.zeros(still.shape, bool)  # noiseless data, which may well be constant
    around = sliding_window_view(np.pad(mean, [(0, 0)] * (mean.ndim - 1) + [(3, 3)], "reflect"), 7, axis=-1)
    still[still] = np.abs(mean[still] - np.median(around[still], axis=-1)) > 0.1 * np.ptp(mean)
    return still


def dropouts(line_integrals: F32) -> Mask:
    """Lone zero or negative values deep inside the object's shadow."""
    finite = np.where(np.isfinite(line_integrals), line_integrals, 0)
    deep = np.pad(finite > 0.3 * np.percentile(finite, 99.9), ((0, 0), (1, 1)))
    return np.asarray((finite <= 0) & deep[:, :-2] & deep[:, 2:])


def fill(values: F32, bad: Mask) -> F32:
    """Interpolate over bad pixels along the detector, and over wholly bad views along the angle."""
    if bad.mean() > 0.9:
        raise InputError(
            f"{int(bad.sum())} of the {bad.size} values are zero, negative, NaN or infinite. "
            "Check the file, the row, and whether its values are intensities (--values)."
        )
    values, lost = values.copy(), bad.all(axis=1)
    for view in np.flatnonzero(bad.any(axis=1) & ~lost):
        holes, good = np.flatnonzero(bad[view]), np.flatnonzero(~bad[view])
        values[view, holes] = np.interp(holes, good, values[view, good])
    kept = np.flatnonzero(~lost)
    for view in np.flatnonzero(lost):
        values[view] = values[kept[np.argsort(np.abs(kept - view))[:2]]].mean(axis=0)
    return values


def with_starved_counted(transmission: F32) -> tuple[F32, int]:
    """Give half the least count to rays that dense matter stopped, and count them. Other zeros are dead pixels."""
    empty = transmission <= 0
    if not empty.any() or not (transmission > 0).any():
        return transmission, 0
    lit = transmission[transmission > 0]
    empty &= ~empty.all(axis=0) & ~empty.all(axis=1, keepdims=True)
    dim = (transmission > 0) & (transmission < _DIM * np.percentile(lit[:: lit.size // 20_000 + 1], 90))
    patches, _ = ndimage.label(empty | dim, np.ones((3, 3)))
    # Matter dims what it does not stop, and its shadow wanders. A dead patch is a bright pixel's neighbour, or a box.
    shaded = np.bincount(patches.ravel(), dim.ravel()) > 0
    sizes = np.bincount(patches.ravel())
    for label in np.flatnonzero(~shaded & (sizes > _LEAST_SHADOW_PX))[:50]:
        rows, columns = np.nonzero(patches == label)
        shaded[label] = sizes[label] < 0.9 * (np.ptp(rows) + 1) * (np.ptp(columns) + 1)
    starved = empty & shaded[patches]
    # Once darks are taken off, the least value may be any fraction of a count.
    least = np.percentile(transmission[dim], 10) if dim.any() else _DIM * lit.min()
    return np.where(starved, np.float32(least / 2), transmission), int(starved.sum())
